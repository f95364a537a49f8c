"""What every section shares: its flags and outputs, its workers, and the cache."""

import runtime  # noqa: F401  (one BLAS thread, in every process that runs a task)

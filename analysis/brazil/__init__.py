"""The data, fits, tables and figures of the Zika section."""

import runtime  # noqa: F401  (one BLAS thread, in every process that runs a task)

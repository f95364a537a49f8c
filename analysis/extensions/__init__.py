"""What we add to the paper. Only this folder of `analysis` may import the outbreak tool."""

import runtime  # noqa: F401  (one BLAS thread, in every process that runs a task)

"""The parts of the sections that work on simulated epidemics."""

import runtime  # noqa: F401  (one BLAS thread, in every process that runs a task)

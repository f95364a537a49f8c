"""The parts of the sections that work on simulated epidemics."""

import runtime  # noqa: F401  (before any module here imports spatial_sir)

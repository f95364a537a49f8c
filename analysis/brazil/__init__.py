"""The data, fits, tables and figures of the Zika section."""

import runtime  # noqa: F401  (before any module here imports spatial_sir)

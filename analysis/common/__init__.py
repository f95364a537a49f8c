"""What every section shares: its flags and outputs, its workers, and the cache."""

import runtime  # noqa: F401  (before any module here imports spatial_sir)

"""Prepare a process for reproducible work. Import this before NumPy."""

import os
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

STARTED = time.perf_counter()
ANALYSIS = Path(__file__).resolve().parent
ROOT = ANALYSIS.parent

# A threaded BLAS sums in an order that depends on the thread count, and competes with the workers.
# The variables reach libraries not yet loaded and child processes; the call reaches the rest.
for _library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM"):
    os.environ[f"{_library}_THREADS"] = "1"
threadpool_limits(1)

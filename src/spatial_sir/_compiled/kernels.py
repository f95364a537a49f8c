"""The `kernel` decorator: numba, with a cache that is safe to edit under. Plumbing only."""

import warnings
from typing import Any

import numba

OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
# For small helpers inside loops that must vectorise.
inlined = numba.njit(**OPTIONS, inline="always")


def kernel(function: Any) -> Any:
    """Compile on first use, and keep the result on disk if there is a safe place for it."""
    compiled = numba.njit(**OPTIONS, nogil=True)(function)
    try:
        from spatial_sir._compiled.cache import KernelCache

        compiled._cache = KernelCache(function)
    except (OSError, RuntimeError):  # there is none
        pass
    except (ImportError, AttributeError, TypeError) as error:
        warnings.warn(
            f"Kernels will be compiled afresh in each run, as the cache of numba "
            f"{numba.__version__} is not as expected ({error}). To keep them, install the version "
            "of numba in spatial-sir's requirements.txt.",
            stacklevel=1,  # so that it is shown once, and not for each kernel
        )
    return compiled

"""Fit stochastic spatial SIR epidemics with moment closures.

The paper of Trostle, Guinness and Reich (2024) is `model`, `process`, `emulator` and `inference`.
They import nothing from the outbreak tool, which is `gravity`, `filter`, `readers`, `workflow` and
the command. `_compiled`, `sources` and `storage` are plumbing for both.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spatial_sir.model import Model
    from spatial_sir.readers import InputError, Outbreak, ReadOptions, read_outbreak
    from spatial_sir.workflow import Backtest, Fit, backtest, fit

__all__ = [
    "Backtest",
    "Fit",
    "InputError",
    "Model",
    "Outbreak",
    "ReadOptions",
    "backtest",
    "fit",
    "read_outbreak",
]

_HOMES = {"Model": "model"} | dict.fromkeys(["Backtest", "Fit", "backtest", "fit"], "workflow")


def __getattr__(name: str) -> Any:
    """Import on first use, so that reading files does not wait for numba and matplotlib."""
    if name not in __all__:
        raise AttributeError(f"module 'spatial_sir' has no attribute {name!r}")
    return getattr(import_module(f"spatial_sir.{_HOMES.get(name, 'readers')}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

"""Fit stochastic spatial SIR epidemics with moment closures.

The package has two portions. This one, in `src`, is the method of Trostle, Guinness and Reich
(2024): `model`, `process`, `emulator` and `inference`, and their plumbing. It imports nothing from
the other, in `outbreak_tool`, which is `gravity`, `filter`, `readers`, `workflow` and the command.
"""

from importlib import import_module
from pkgutil import extend_path
from typing import TYPE_CHECKING, Any

from spatial_sir import sources

# In a checkout the portions are two folders. A wheel holds both in one.
__path__ = extend_path(__path__, __name__)

if TYPE_CHECKING:
    from spatial_sir.errors import InputError
    from spatial_sir.model import Model
    from spatial_sir.readers import Outbreak, ReadOptions, read_outbreak
    from spatial_sir.workflow import Backtest, Fit, Projection, backtest, fit, project

__all__ = [
    "Backtest",
    "Fit",
    "InputError",
    "Model",
    "Outbreak",
    "Projection",
    "ReadOptions",
    "backtest",
    "fit",
    "project",
    "read_outbreak",
]

_PAPER = {"InputError": "errors", "Model": "model"}
_TOOL = dict.fromkeys(["Backtest", "Fit", "Projection", "backtest", "fit", "project"], "workflow")
_TOOL |= dict.fromkeys(["Outbreak", "ReadOptions", "read_outbreak"], "readers")


def __getattr__(name: str) -> Any:
    """Import on first use, so that reading files does not wait for numba and matplotlib."""
    if name in _PAPER:
        return getattr(import_module(f"spatial_sir.{_PAPER[name]}"), name)
    if name in _TOOL:
        return sources.from_tool(_TOOL[name], name)
    raise AttributeError(f"module 'spatial_sir' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *(__all__ if sources.has_tool() else _PAPER)})

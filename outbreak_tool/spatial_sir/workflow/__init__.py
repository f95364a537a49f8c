"""From an outbreak as read to estimates, checks, forecasts and a report.

`fitting.py` and `backtesting.py` take it once through the folders, of which none imports a later
one: `fits`, `checks`, `results`, `backtests`, `pages`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spatial_sir.workflow.backtesting import Backtest, backtest
    from spatial_sir.workflow.fitting import Fit, fit

__all__ = ["Backtest", "Fit", "backtest", "fit"]

_HOMES = {"backtest": "backtesting", "fit": "fitting"}


def __getattr__(name: str) -> Any:
    """Import on first use: the command checks its output folder before it loads numba."""
    if name not in __all__:
        raise AttributeError(f"module 'spatial_sir.workflow' has no attribute {name!r}")
    return getattr(import_module(f"spatial_sir.workflow.{_HOMES[name.lower()]}"), name)

"""From an outbreak as read to estimates, checks, forecasts and a report.

`fitting.py` and `backtesting.py` take it once through the folders, of which none imports a later
one: `fits`, `checks`, `results`, `backtests`, `projections`, `pages`. `projecting.py` goes on from
a fit.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spatial_sir.workflow.backtesting import Backtest, backtest
    from spatial_sir.workflow.fitting import Fit, fit
    from spatial_sir.workflow.projecting import Projection, project

__all__ = ["Backtest", "Fit", "Projection", "backtest", "fit", "project"]

_HOMES = {"backtest": "backtesting", "fit": "fitting"}
_HOMES |= dict.fromkeys(["project", "projection"], "projecting")


def __getattr__(name: str) -> Any:
    """Import on first use: the command checks its output folder before it loads numba."""
    if name not in __all__:
        raise AttributeError(f"module 'spatial_sir.workflow' has no attribute {name!r}")
    return getattr(import_module(f"spatial_sir.workflow.{_HOMES[name.lower()]}"), name)

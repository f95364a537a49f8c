"""The section "Where next" of a fit's report."""

from typing import Any

import numpy as np
import pandas as pd

from spatial_sir.workflow.pages import maps
from spatial_sir.workflow.results.risk import Risk, rough
from spatial_sir.workflow.units import interval_name

RANKED = 12  # sites in the table
BREAKS = (1, 5, 20, 50, 80)  # in percent


def section(risk: Risk) -> dict[str, Any] | None:
    """What risk.html.j2 shows; None if no site is quiet."""
    if not len(risk.ranked):
        return None
    outbreak, top = risk.outlook.result.outbreak, risk.ranked[:RANKED]
    percent = np.full(len(outbreak.sites), np.nan)
    percent[risk.ranked] = 100 * risk.chances[0, risk.ranked]
    title = f"Chance of {risk.event} in the next {interval_name(outbreak)} (%)"
    return {
        "risk": risk,
        "layer": maps._classed(title, pd.Series(percent), BREAKS, "RdPu", "not ranked"),
        "rows": [
            (outbreak.names[i], outbreak.population[i], *map(rough, risk.chances[[0, -1], i]), text)
            for i, text in zip(top, risk.sources(top), strict=True)
        ],
    }

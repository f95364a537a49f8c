"""Do the intervals for a nation's and a region's total hold? Backtests of seven real series.

A total's interval rests on how the sites' errors are related, which no score of single sites sees.
"""

import math
from dataclasses import replace

import pandas as pd
from harness import SEED, in_parallel
from matplotlib.figure import Figure
from real_series import read, recorded

import spatial_sir

# Those of under 60 sites and three years, with the site table's column of regions if it has one.
REGIONS = {
    "cholera_haiti_2010": None,
    "covid_italy_2020": "macro_region",
    "covid_us_2020": None,
    "flu_us_2023": None,
    "measles_weser_ems_2001": None,
    "zika_brazil": None,
    "zika_colombia_2015": None,
}
TOTAL = "nation"


def _coverage(flags, name):
    """The shares of counts in their intervals: by horizon, for sites, regions and the nation."""
    outbreak, column = read(flags.outbreaks, name), REGIONS[name]
    groups = None if column is None else tuple(outbreak.site_table[column])
    origins, fits = math.ceil(len(outbreak.times) / 2), flags.fits or (1 if flags.quick else 3)
    scores = spatial_sir.backtest(
        replace(outbreak, total=TOTAL, groups=groups),
        infectious_period=recorded(flags.outbreaks).infectious_period[name],
        refit_every=math.ceil(origins / fits),
        seed=SEED,
        jobs=1,
    ).scores.query("forecaster == 'spatial_sir'")
    level = scores.location.map({"": "sites", TOTAL: TOTAL}).fillna("regions").rename("level")
    means = scores.groupby([level, "horizon"])[["coverage50", "coverage95"]].mean()
    return means.reset_index().assign(outbreak=name, origins=origins)


def run(flags):
    names = [name for name in flags.series or REGIONS if name in REGIONS]
    calls = [(flags, name) for name in (names[:2] if flags.quick else names)]
    table = pd.concat(in_parallel(_coverage, calls, "series")).set_index("outbreak").reset_index()
    overall = table.groupby(["level", "horizon"])[["coverage50", "coverage95"]].mean().reset_index()

    figure = Figure(figsize=(7, 3))
    for axes, nominal in zip(figure.subplots(1, 2), (50, 95), strict=True):
        score = f"coverage{nominal}"
        nations = table[table.level == TOTAL]
        axes.plot(nations.horizon, nations[score], ".", color="0.6", label="each nation")
        overall.pivot(index="horizon", columns="level", values=score).plot(ax=axes, marker="o")
        axes.axhline(nominal / 100, color="0.5", linewidth=0.7, zorder=0)
        axes.set(
            xlabel="weeks ahead", ylabel=f"share in the {nominal}% interval", xticks=[1, 2, 3, 4]
        )
    return pd.concat([table, overall.assign(outbreak="all")]), figure

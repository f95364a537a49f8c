"""The real outbreaks, and a backtest of one with the defaults.

FOLDER/scores.csv gives each series' infectious period, a round figure near the disease's generation
time, and the peers' scores. Zika in Brazil is the paper's 40 weeks, with no covariate or source.
"""

import math

import pandas as pd
from harness import SEED

import spatial_sir

SERIES = (
    "cholera_haiti_2010",
    "covid_italy_2020",
    "flu_bybw_2007",
    "flu_us_2023",
    "measles_uk",
    "measles_weser_ems_2001",
    "norovirus_berlin_2011",
    "zika_brazil",
    "chickenpox_hungary_2010",
    "covid_us_2020",
    "zika_colombia_2015",
)
FILES = ("counts.csv", "sites.csv", "edges.csv")


def missing_files(folder, names):
    paths = [folder / name / file for name in names if name != "zika_brazil" for file in FILES]
    return [path for path in [folder / "scores.csv", *paths] if not path.is_file()]


def recorded(folder):
    """A row for each series: its infectious period, and the peers' scores."""
    return pd.read_csv(folder / "scores.csv", index_col="outbreak")


def read(folder, name):
    if name != "zika_brazil":
        counts, sites, edges = (folder / name / file for file in FILES)
        return spatial_sir.read_outbreak(counts, sites, edges=edges)
    from brazil.data import DOWNLOADS, fetch, read_brazil

    brazil = read_brazil(*map(fetch, DOWNLOADS))  # never the made-up stand-in
    return spatial_sir.Outbreak(
        sites=tuple(brazil.sites),
        population=brazil.model.population,
        adjacency=brazil.model.adjacency,
        counts=brazil.counts.astype(float),
        times=brazil.weeks,
        interval_days=7.0,
        covariates=pd.DataFrame(index=brazil.sites),
    )


def backtested(flags, name, coupling="neighbours"):
    """One row of scores for the second half of a series. A failure leaves them empty."""
    outbreak, period = (
        read(flags.outbreaks, name),
        recorded(flags.outbreaks).infectious_period[name],
    )
    weeks, fits = len(outbreak.times), flags.fits or (1 if flags.quick else 3)
    row = {"outbreak": name, "sites": len(outbreak.sites), "weeks": weeks, "period": period}
    try:
        result = spatial_sir.backtest(
            outbreak,
            infectious_period=period,
            refit_every=math.ceil((weeks - weeks // 2) / fits),
            coupling=coupling,
            seed=SEED,
            jobs=1,
        )
    except spatial_sir.InputError as error:
        print(f"{name}: {error}", flush=True)
        return row | {"fits": fits, "converged": 0, "failed": fits}
    print(f"{name}, {coupling}\n{result}\n", flush=True)
    scores, refits = result.scores.set_index(["forecaster", "horizon"]), result.refits
    ours, baseline = scores.loc["spatial_sir"], scores.loc["last_value"]
    return row | {
        "log_score": ours.log_score[1],
        "last_value_log_score": baseline.log_score[1],
        "log_wis": ours.log_wis[1],
        "last_value_log_wis": baseline.log_wis[1],
        **{f"coverage95_{horizon}": share for horizon, share in ours.coverage95.items()},
        "fits": len(refits),
        "converged": (refits.status == "converged").sum(),
        "failed": (refits.status == "failed").sum(),
        "share_not_forecast": result.forecast.value.isna().mean(),
        "median_seconds": refits.seconds.median(),
        "slowest_seconds": refits.seconds.max(),
    }

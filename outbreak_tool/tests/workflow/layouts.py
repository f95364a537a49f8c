"""The released layout of every file that the tool writes. Programs rely on each of these.

Add to them what a release adds, and change nothing that is here.
"""

import json

import xarray as xr

HUB = "reference_date,target,horizon,target_end_date,location,output_type,output_type_id,value"
COLUMNS = {
    "summary.csv": "parameter,mean,sd,lower95,upper95,lower99,upper99,r_hat,ess",
    "by_site.csv": "site,population,cases,fitted_cases,reporting_rate,attack_rate,r0,r_last,"
    "source_probability,coverage95,attack_rate_lower95,attack_rate_upper95",
    "by_time.csv": "site,time,quantity,median,lower95,upper95",
    "forecast.csv": HUB,
    "nowcast.csv": HUB,
    "scores.csv": "forecaster,horizon,log_score,wis,log_wis,coverage50,coverage95",
    "refits.csv": "time,status,seconds,message",
    "risk.csv": "site,horizon,threshold,probability",
    "risk_scores.csv": "forecaster,horizon,threshold,sites,brier,counts",
    "projection.csv": "scenario,site,time,median,lower95,upper95",
    "outcomes.csv": "scenario,site,quantity,median,lower95,upper95",
    "counts.csv": "site,time,count",
    "sites.csv": "site,population",
    "edges.csv": "site_a,site_b,weight",
}
TRUTH = (
    "beta,phi,eta,reporting_rate,nu,source,initial_infectious,start,lead,seed,synthetic,"
    "latent_period,coupling,directed,delay,weekdays,gravity_power,changes"
)
# These end scores.csv, after any `location`.
NO_CASES_YET = "".join(
    f",no_cases_yet_{name}" for name in ["forecasts", *COLUMNS["scores.csv"].split(",")[2:]]
)
DRAWS = ("chain", "draw")
CELLS = dict.fromkeys(["cell", "cell_time", "cell_site"], ("cell",))
GROUPS = {
    "posterior": {"site": ("site",)} | dict.fromkeys(["beta", "phi", "nu", "source"], DRAWS),
    "sample_stats": {"position": DRAWS},
    "constant_data": {"count": ("time", "site"), "time": ("time",), "site": ("site",)},
    "observed_data": CELLS | {"count": ("cell",)},
    "posterior_predictive": CELLS | {"count": (*DRAWS, "cell")},
    "log_likelihood": CELLS | {"count": (*DRAWS, "cell")},
}

FIT = ["report.html", "summary.csv", "by_site.csv", "by_time.csv", "posterior.nc"]
FIT += ["risk.csv", "state.npz"]
PROJECTION = ["report.html", "projection.csv", "outcomes.csv"]
BACKTEST = ["report.html", "forecast.csv", "scores.csv", "refits.csv", "risk_scores.csv"]
SIMULATION = ["counts.csv", "sites.csv", "edges.csv", "truth.json"]


def assert_layouts(folder, names, added=None):
    """The folder has these files and no others, each as released, plus any columns `added`."""
    assert {path.name for path in folder.iterdir() if path.is_file()} == set(names)
    for name in set(names) - {"report.html", "state.npz"}:
        if name == "posterior.nc":
            assert_groups(folder / name)
        elif name == "truth.json":
            assert set(json.loads((folder / name).read_bytes())) == set(TRUTH.split(","))
        else:
            header = (folder / name).read_text("utf-8-sig").splitlines()[0]
            last = NO_CASES_YET * (name == "scores.csv")
            assert header == COLUMNS[name] + (added or {}).get(name, "") + last, name


def assert_groups(path):
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        assert set(tree.children) == set(GROUPS)
        assert tree["posterior"].attrs["spatial_sir_format_version"] == 3
        for group, dimensions in GROUPS.items():
            assert {name: tree[group][name].dims for name in dimensions} == dimensions, group

"""The long statistical checks: python outbreak_tool/tests/validation [CHECK ...]"""

import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[2]
sys.path += [str(HERE.parent), *(str(ROOT / f) for f in ("analysis", "tests", "tests/validation"))]

import runtime  # noqa: E402  (before numba and BLAS load)

# isort: split
import argparse  # noqa: E402

import joblib  # noqa: E402
from harness import run_checks  # noqa: E402
from real_series import SERIES, missing_files  # noqa: E402
from warm_up_filter import by_filter  # noqa: E402

MANUAL = "outbreak_tool/docs/validation.md"
CHECKS = (
    "posterior_vs_prior",
    "drift_vs_prior",
    "warnings_vs_faults",
    "low_counts_vs_truth",
    "filter_vs_particles",
    "irregular_graphs_vs_truth",
    "constant_wave_vs_truth",
    "lockdown_vs_truth",
    "infected_vs_truth",
    "daily_rt_vs_epiestim",
    "rt_vs_renewal",
    "large_maps_vs_truth",
    "blocks_vs_dense",
    "gravity_vs_truth",
    "effects_vs_truth",
    "projections_vs_truth",
)
ON_REAL_DATA = (
    "ablation",
    "forecasts_vs_baselines",
    "forecasts_vs_hubs",
    "new_sites_vs_counts",
    "nowcasts_vs_hub",
    "growth_vs_final_counts",
    "gravity_vs_neighbours",
    "municipalities_vs_last_value",
    "totals_vs_counts",
    "risk_vs_distance",
)


def positive(text):
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be 1 or more")
    return int(text)


def parse():
    parser = argparse.ArgumentParser("python outbreak_tool/tests/validation", description=__doc__)
    add, every = parser.add_argument, CHECKS + ON_REAL_DATA
    add("checks", nargs="*", metavar="CHECK", help=f"of {', '.join(every)}; default: all")
    add("--outbreaks", type=Path, metavar="FOLDER", help="the real data, and the peers' scores")
    add("--quick", action="store_true", help="run at reduced size, writing to build/validation")
    add("--jobs", type=positive, default=joblib.cpu_count(), help="default: one a core")
    add("--replicates", type=positive, help="simulated outbreaks in each case")
    add("--sites", type=positive, nargs="+", help="the sizes in large_maps_vs_truth")
    add("--fits", type=positive, help="fits of each real series in its backtest (default: 3)")
    add("--refit-every", type=positive, default=6, help="rounds, in forecasts_vs_hubs")
    add("--series", nargs="+", choices=SERIES, help="score only these, into build/validation")
    flags = parser.parse_args()
    if unknown := set(flags.checks) - set(every):
        parser.error(f"no check {min(unknown)!r}; choose from {', '.join(every)}")
    if flags.outbreaks is None:
        if real := set(flags.checks) & set(ON_REAL_DATA):
            parser.error(f"{min(real)} needs --outbreaks FOLDER; see {MANUAL}")
        if not flags.checks:
            print(f"Leaving out {', '.join(ON_REAL_DATA)}, which need --outbreaks FOLDER")
    elif missing := missing_files(flags.outbreaks, flags.series or SERIES):
        parser.error(f"{missing[0]} is missing; see {MANUAL}")
    flags.checks = flags.checks or (every if flags.outbreaks else CHECKS)
    return flags


def main():
    flags = parse()
    partial_run = flags.quick or flags.series
    out = runtime.ROOT / "build" / "validation" if partial_run else HERE / "results"
    run_checks(flags, out, [by_filter])


if __name__ == "__main__":
    main()

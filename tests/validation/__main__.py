"""Run the long statistical checks: python tests/validation [CHECK ...] --outbreaks FOLDER"""

import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path += [str(HERE.parents[1] / "analysis"), str(HERE.parent)]

import runtime  # noqa: E402  (before numba and BLAS load)

# isort: split
import argparse  # noqa: E402
import time  # noqa: E402
from importlib import import_module  # noqa: E402

import joblib  # noqa: E402
import matplotlib.style  # noqa: E402
from common import kernels, workers  # noqa: E402
from forecasts_vs_baselines import missing_files  # noqa: E402

from spatial_sir.storage import atomic_path  # noqa: E402

CHECKS = (
    "posterior_vs_prior",
    "low_counts_vs_truth",
    "filter_vs_particles",
    "irregular_graphs_vs_truth",
    "forecasts_vs_baselines",
)


def parse():
    parser = argparse.ArgumentParser("python tests/validation", description=__doc__)
    add = parser.add_argument
    add("checks", nargs="*", metavar="CHECK", help=f"of {', '.join(CHECKS)}; default: all")
    add("--outbreaks", type=Path, metavar="FOLDER", help="the data for forecasts_vs_baselines")
    add("--quick", action="store_true", help="run at reduced size, writing to build/validation")
    add("--jobs", type=int, default=joblib.cpu_count(), metavar="N", help="default: one a core")
    flags = parser.parse_args()
    if unknown := set(flags.checks) - set(CHECKS):
        parser.error(f"no check {min(unknown)!r}; choose from {', '.join(CHECKS)}")
    if flags.jobs < 1:
        parser.error("--jobs must be 1 or more")
    if flags.outbreaks is None:
        if CHECKS[-1] in flags.checks:
            parser.error(f"{CHECKS[-1]} needs --outbreaks FOLDER; see docs/validation.md")
        if not flags.checks:
            print(f"Leaving out {CHECKS[-1]}, which needs --outbreaks FOLDER")
    elif missing := missing_files(flags.outbreaks):
        parser.error(f"{missing[0]} is missing; docs/validation.md gives the folder's layout")
    flags.checks = flags.checks or (CHECKS if flags.outbreaks else CHECKS[:-1])
    return flags


def main():
    flags = parse()
    out = runtime.ROOT / "build" / "validation" if flags.quick else HERE / "results"
    matplotlib.style.use(runtime.ANALYSIS / "common" / "paper.mplstyle")
    with workers.start(flags.jobs):
        kernels.compile_once()
        for name in flags.checks:
            print(f"== {name}", flush=True)
            start = time.perf_counter()
            table, figure = import_module(name).run(flags)
            with atomic_path(out / f"{name}.csv") as partial:
                table.to_csv(partial, index=False, float_format="%.5g", lineterminator="\n")
            with atomic_path(out / f"{name}.png") as partial:
                figure.savefig(partial, metadata={"Software": None}, pil_kwargs={"optimize": True})
            print(table.to_string(index=False, float_format="{:.4g}".format, na_rep=""))
            print(f"{time.perf_counter() - start:.0f} s; wrote {out / name}.csv and .png")


if __name__ == "__main__":
    main()

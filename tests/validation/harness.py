"""What the checks share. Each has `run(flags)`, which returns a table and a figure."""

import sys
import time
from importlib import import_module

import joblib
import matplotlib.style
import warm_up
from common import workers
from common.run import STYLE, save_figure
from tqdm import tqdm

from spatial_sir.storage import atomic_path

SEED = 1


def in_parallel(task, calls, label):
    """[task(*call) for call in calls], computed by the workers."""
    results = joblib.Parallel(return_as="generator", batch_size=1)(
        joblib.delayed(task)(*call) for call in calls
    )
    interval = 0.2 if sys.stderr.isatty() else 30
    return list(tqdm(results, label, len(calls), leave=False, mininterval=interval))


def run_checks(flags, out, toy_fits):
    """Run each of `flags.checks`, and write its table and figure to the folder `out`."""
    matplotlib.style.use(STYLE)
    with workers.start(flags.jobs):
        warm_up.compile_once(*toy_fits)
        for name in flags.checks:
            print(f"== {name}", flush=True)
            start = time.perf_counter()
            table, figure = import_module(name).run(flags)
            with atomic_path(out / f"{name}.csv") as partial:
                table.to_csv(partial, index=False, float_format="%.5g", lineterminator="\n")
            save_figure(figure, out / f"{name}.png")
            print(table.to_string(index=False, float_format="{:.4g}".format, na_rep=""))
            print(f"{time.perf_counter() - start:.0f} s; wrote {out / name}.csv and .png")

"""What the checks share. Each has `run(flags)`, which returns a table and a figure."""

import sys

import joblib
from tqdm import tqdm

SEED = 1


def in_parallel(task, calls, label):
    """[task(*call) for call in calls], computed by the workers."""
    results = joblib.Parallel(return_as="generator", batch_size=1)(
        joblib.delayed(task)(*call) for call in calls
    )
    interval = 0.2 if sys.stderr.isatty() else 30
    return list(tqdm(results, label, len(calls), leave=False, mininterval=interval))

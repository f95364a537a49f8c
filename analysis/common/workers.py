"""The processes that run a section's tasks: local ones, or a Dask cluster's."""

import resource
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import joblib
import runtime
from joblib.externals.loky import get_reusable_executor

from common import cache
from spatial_sir.readers import InputError
from spatial_sir.workflow import cluster


@dataclass
class Pool:
    """What the run's record says of the workers. It is brought up to date when they are let go."""

    size: int
    peak_megabytes: float = 0  # of the largest


@contextmanager
def start(jobs: int | None, scheduler: str | None = None) -> Iterator[Pool]:
    """Give joblib `jobs` processes, or a Dask scheduler's workers, which share this file system."""
    try:
        with cluster.workers(jobs, scheduler, prepare=_preparation()) as client:
            pool = Pool(
                sum(client.nthreads().values()) if client else joblib.effective_n_jobs(None)
            )
            yield pool
            if client:
                pool.size = max(pool.size, sum(client.nthreads().values()))
                # A worker that was never given a task cannot import this module, and is left out.
                peaks = client.run(peak_megabytes, on_error="ignore")
                pool.peak_megabytes = max(peaks.values(), default=0)
            else:
                get_reusable_executor(reuse=True).shutdown()  # a child counts once it has ended
                pool.peak_megabytes = peak_megabytes(resource.RUSAGE_CHILDREN)
    except InputError as error:
        raise SystemExit(str(error)) from None


def peak_megabytes(who: int = resource.RUSAGE_SELF) -> float:
    return resource.getrusage(who).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def _preparation() -> Callable[[], None]:
    """What a Dask worker does before a task: find this folder and the cache, and check its code."""
    analysis, entries, expected = str(runtime.ANALYSIS), str(cache.folder()), runtime.CODE_VERSION

    def prepare() -> None:  # nested, so that it travels to workers that cannot import it yet
        import os
        import sys

        if analysis not in sys.path:
            sys.path.insert(0, analysis)
        os.environ["SPATIAL_SIR_CACHE"] = entries
        import runtime

        if expected != runtime.CODE_VERSION:
            raise InputError("The Dask workers hold another version of the code: restart them.")

    return prepare

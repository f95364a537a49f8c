"""The processes behind joblib: local ones, or a Dask cluster's."""

import resource
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import joblib
import runtime
from joblib.externals.loky import get_reusable_executor

from common import cache


@dataclass
class Pool:
    size: int
    peak_megabytes: float = 0  # of the largest process, this one included; set when the pool closes


@contextmanager
def local(jobs: int) -> Iterator[Pool]:
    """Make `jobs` local processes joblib's backend."""
    pool = Pool(jobs)
    # loky replaces an idle worker, or one that has grown by loading an emulator. No task is lost.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs")
    # Shared memory maps would arrive read-only, and numba would compile every kernel again.
    with joblib.parallel_config("loky", n_jobs=jobs, inner_max_num_threads=1, max_nbytes=None):
        yield pool
    get_reusable_executor(reuse=True).shutdown()  # a child is counted only once it has ended
    pool.peak_megabytes = max(peak_megabytes(), peak_megabytes(resource.RUSAGE_CHILDREN))


@contextmanager
def dask(address: str) -> Iterator[Pool]:
    """Make a Dask cluster, whose workers share this file system, joblib's backend."""
    try:
        from distributed import Client, WorkerPlugin

        client = Client(address)
    except ImportError:
        raise SystemExit('--scheduler needs Dask: pip install -e ".[cluster]"') from None
    except (OSError, ValueError) as error:
        raise SystemExit(f"no Dask scheduler answers at {address}: {error}") from None
    analysis, entries, expected = str(runtime.ANALYSIS), str(cache.folder()), runtime.CODE_VERSION

    class Prepare(WorkerPlugin):  # nested, so that it travels to workers that cannot import it yet
        def setup(self, worker: Any) -> None:
            import os
            import sys

            sys.path.insert(0, analysis)
            os.environ["SPATIAL_SIR_CACHE"] = entries
            import runtime

            if expected != runtime.CODE_VERSION:
                raise RuntimeError("the workers hold another version of the code: restart them")

    with client:
        print(f"Waiting for a worker at {address}", flush=True)
        client.wait_for_workers(1)
        try:
            client.register_plugin(Prepare(), name="spatial-sir")  # also for workers yet to join
        except RuntimeError as error:
            raise SystemExit(f"{address}: {error}") from None
        pool = Pool(sum(client.nthreads().values()))
        with joblib.parallel_config("dask", n_jobs=-1):
            yield pool
        pool.peak_megabytes = max(peak_megabytes(), *client.run(peak_megabytes).values())


def peak_megabytes(who: int = resource.RUSAGE_SELF) -> float:
    return resource.getrusage(who).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6

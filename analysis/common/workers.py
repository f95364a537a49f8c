"""The processes that run a section's tasks: local ones, or a Dask cluster's."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import joblib
import runtime

from common import cache, record
from spatial_sir import InputError, cluster

STALE = "The workers hold another version of the code: restart them."


@contextmanager
def start(jobs: int | None, scheduler: str | None = None) -> Iterator[int]:
    """Give joblib `jobs` processes, or a Dask scheduler's workers, and yield their number."""
    try:
        with cluster.workers(jobs, scheduler, prepare=_preparation()) as client:
            yield sum(client.nthreads().values()) if client else joblib.effective_n_jobs(None)
    except InputError as error:
        raise SystemExit(str(error)) from None


def _preparation() -> Callable[[], None]:
    """What a Dask worker does before a task: find this folder and the cache, and check its code."""
    analysis, entries, expected = str(runtime.ANALYSIS), str(cache.folder()), record.LIBRARY_VERSION

    def prepare() -> None:  # nested, so that it travels to workers that cannot import it yet
        import os
        import sys

        if analysis not in sys.path:
            sys.path.insert(0, analysis)
        os.environ["SPATIAL_SIR_CACHE"] = entries
        from common.record import LIBRARY_VERSION

        if expected != LIBRARY_VERSION:
            raise InputError(STALE)

    return prepare

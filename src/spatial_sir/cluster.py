"""Where `joblib.Parallel` runs its tasks: in local processes, or on a Dask cluster."""

import pickle
import sys
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any
from uuid import uuid4
from weakref import WeakSet

import joblib
from threadpoolctl import threadpool_limits

from spatial_sir.errors import InputError

if TYPE_CHECKING:
    from distributed import Client, Future

# What joblib is told of a cluster's size, which it takes as fixed. It keeps twice this many tasks
# with the scheduler, so that a worker that joins late finds some waiting.
MOST_WORKERS = 512


@contextmanager
def workers(
    jobs: int | None = None,
    scheduler: str | None = None,
    *,
    prepare: Callable[[], None] | None = None,
) -> Iterator["Client | None"]:
    """Within this block, `joblib.Parallel()` uses `jobs` processes, or a Dask scheduler's workers.

    `jobs` is by default one a core, and is ignored if `scheduler` (an address) is given. Every
    task gets one BLAS thread, so results do not depend on where it ran. Dask workers may join and
    die at any time; each calls `prepare` before it unpacks a task. Yields Dask's client, if any.
    """
    if scheduler is None and jobs is not None and jobs < 1:
        raise InputError(f"--jobs must be 1 or more, not {jobs}.")
    with threadpool_limits(1):
        if scheduler is None:
            # loky replaces a worker that is idle or has grown. No task is lost.
            warnings.filterwarnings("ignore", "A worker stopped while some jobs")
            # Shared memory maps would arrive read-only, and numba would compile every kernel again.
            with joblib.parallel_config(
                "loky", n_jobs=jobs or -1, inner_max_num_threads=1, max_nbytes=None
            ):
                yield None
        else:
            client = _connect(scheduler)
            with client, joblib.parallel_config(_DaskBackend(client, prepare), n_jobs=-1):
                yield client


def _connect(address: str) -> "Client":
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask: pip install "dask[distributed]"') from None
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at '{address}' ({error}). Start one with `dask scheduler` "
            "and give the address that it prints, or leave out --scheduler."
        ) from None
    if not client.nthreads():
        print(f"Waiting for a worker: `dask worker {address} --nthreads 1`", file=sys.stderr)
    return client


class _DaskBackend(joblib.ParallelBackendBase):
    """Sends each task to the scheduler whole, so that any worker can run it, or run it again.

    joblib's own Dask backend sizes its queue by the workers present at the start, and leaves large
    arguments with a worker, to be lost if that one dies.
    """

    supports_retrieve_callback = True

    def __init__(self, client: "Client", prepare: Callable[[], None] | None) -> None:
        super().__init__(nesting_level=0)
        self.client, self.prepare = client, prepare
        self.submitted: WeakSet[Future] = WeakSet()

    def effective_n_jobs(self, n_jobs: int | None) -> int:
        return 1 if n_jobs == 1 else MOST_WORKERS

    def submit(self, func: Callable[[], Any], callback: Any = None) -> "Future":
        import cloudpickle

        # As bytes within a nested function, so that the scheduler need import none of our code.
        preparation, task = cloudpickle.dumps(self.prepare), cloudpickle.dumps(func)

        def run() -> Any:
            if prepare := pickle.loads(preparation):
                prepare()
            unpacked = pickle.loads(task)  # first, as it may load a BLAS
            with threadpool_limits(1):
                return unpacked()

        future = self.client.submit(run, key=f"spatial_sir-{uuid4().hex}")
        future.add_done_callback(callback)
        self.submitted.add(future)
        return future

    def retrieve_result_callback(self, future: "Future") -> Any:
        from distributed import KilledWorker

        try:
            return future.result()
        except KilledWorker:
            raise InputError(
                "One task has ended every Dask worker that tried it, most likely for want of "
                "memory. See the workers' logs, and raise their --memory-limit."
            ) from None
        except CancelledError:
            raise InputError(
                "The Dask scheduler has stopped or dropped the work. Restart it, and run again."
            ) from None
        except ModuleNotFoundError as error:
            raise InputError(
                f"A Dask worker cannot import {error.name}. Start the workers in the same "
                "Python environment as this command."
            ) from None

    def abort_everything(self, ensure_ready: bool = True) -> None:
        if self.client.status == "running":
            self.client.cancel(list(self.submitted))

"""joblib's tasks on local processes, and on a Dask cluster whose workers come and go."""

import os
import socket
import subprocess
import sys
import time

import joblib
import numpy as np
import pytest
from joblib import Parallel, delayed
from threadpoolctl import threadpool_info

from spatial_sir.cluster import workers
from spatial_sir.errors import InputError

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")

PATIENCE = 120  # seconds, after which a test that would hang fails


class Cluster:
    """A scheduler on this machine, with no workers until they are asked for."""

    def __init__(self, address):
        self.address, self.processes = address, []

    def add_worker(self):
        command = [sys.executable, "-m", "distributed.cli.dask_worker", self.address]
        flags = "--host 127.0.0.1 --nthreads 1 --no-nanny --no-dashboard"
        flags += " --dashboard-address 127.0.0.1:0"
        self.processes.append(subprocess.Popen(command + flags.split()))
        return self.processes[-1]


@pytest.fixture
def scheduler():
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as local:
        yield local


@pytest.fixture
def cluster(scheduler):
    cluster = Cluster(scheduler.scheduler_address)
    yield cluster
    for process in cluster.processes:
        process.kill()
        process.wait()


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_local_tasks_run_in_other_processes_on_one_blas_thread():
    def where():
        np.ones(2) @ np.ones(2)
        return os.getpid(), {pool["num_threads"] for pool in threadpool_info()}

    for jobs in (1, 2):
        with workers(jobs):
            [(process, threads)] = Parallel()([delayed(where)()])
        assert (process == os.getpid()) == (jobs == 1) and threads == {1}


def test_late_workers_share_the_work_and_a_killed_one_loses_none(cluster, tmp_path):
    def prepare():
        os.environ["PREPARED"] = "yes"

    def task(number, large):
        (tmp_path / f"{os.getpid()}.started").touch()
        while not (tmp_path / "go").exists():
            time.sleep(0.05)
        return number + large.sum(), os.environ["PREPARED"], os.getpid()

    def busy():
        return len(list(tmp_path.glob("*.started")))

    large = np.ones(10_000)
    with workers(scheduler=cluster.address, prepare=prepare):
        first = cluster.add_worker()
        results = Parallel(return_as="generator", timeout=PATIENCE)(
            delayed(task)(number, large) for number in range(12)
        )
        wait_until(lambda: busy() == 1)
        late = [cluster.add_worker(), cluster.add_worker()]
        wait_until(lambda: busy() == 3)  # more than a queue sized for one worker could feed
        first.kill()
        first.wait()
        (tmp_path / "go").touch()
        sums, prepared, processes = zip(*results, strict=True)

        with pytest.raises(ZeroDivisionError):
            Parallel(timeout=PATIENCE)([delayed(divmod)(1, 0)])
        with pytest.raises(InputError, match=r"cannot import absent_package.*same Python"):
            Parallel(timeout=PATIENCE)([delayed(__import__)("absent_package")])
    assert sums == tuple(range(10_000, 10_012)) and set(prepared) == {"yes"}
    assert set(processes) == {worker.pid for worker in late}


def test_a_task_that_ends_its_workers_is_reported(scheduler, cluster):
    scheduler.scheduler.allowed_failures = 0
    cluster.add_worker()
    with workers(scheduler=cluster.address), pytest.raises(InputError, match="memory-limit"):
        Parallel(timeout=PATIENCE)([delayed(os._exit)(1)])


def test_a_scheduler_that_stops_is_reported(scheduler, capsys):
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "2s"}),
        pytest.raises(InputError, match="scheduler has stopped"),
        workers(scheduler=scheduler.scheduler_address),
    ):
        results = Parallel(return_as="generator", timeout=PATIENCE)([delayed(abs)(-1)])
        scheduler.close()
        list(results)
    assert "Waiting for a worker" in capsys.readouterr().err


def test_an_address_without_a_scheduler_is_named():
    with socket.socket() as ours:  # bound, so that nothing else can be listening there
        ours.bind(("127.0.0.1", 0))
        silent = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
            for address in (silent, "tpc://127.0.0.1"):
                with pytest.raises(InputError, match=f"{address}.*dask scheduler"):
                    workers(scheduler=address).__enter__()


def test_dask_is_optional(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match="pip install"):
        workers(scheduler="unused").__enter__()
    with workers():
        assert joblib.effective_n_jobs(None) == joblib.cpu_count()
    with pytest.raises(InputError, match="--jobs must be 1 or more"):
        workers(0).__enter__()

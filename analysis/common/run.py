"""All that a section's script sees of its flags, workers, cache, timing and output folder.

with section("name", __doc__, seed=1, full=Sizes(replicates=200), quick=Sizes(replicates=4)) as run:
    rows = run.compute("fits", [Task(fit, run.seed, i) for i in range(run.sizes.replicates)])
    run.table("name", pd.DataFrame(rows))
"""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Generic, TypeVar

import joblib
import matplotlib.style
import pandas as pd
import runtime
from matplotlib.figure import Figure
from tqdm import tqdm

from common import cache, kernels, pace, record, workers
from common.flags import Flags, parse
from spatial_sir.storage import atomic_path

RESULT_COLUMNS = ["scenario", "model", "parameter", "statistic", "value", "se", "published"]


@dataclass(frozen=True, kw_only=True)
class Sizes:
    """What differs between a full run and a quick one. A section adds its own fields.

    The flags of the same names replace these two. Each is 0 in a section that has no use for it.
    """

    replicates: int = 0
    design_size: int = 0


class Task(partial):
    """Task(function, *arguments) is a call to be made by a worker, and kept by `cache.stored`."""


S = TypeVar("S", bound=Sizes)
Tasks = Task | list["Tasks"] | dict[Any, "Tasks"]


class Run(Generic[S]):
    """One run of a section. `name` starts the name of its record."""

    def __init__(self, name: str, flags: Flags, *, seed: int, full: S, quick: S) -> None:
        self.name, self.flags = name, flags
        self.seed = seed if flags.seed is None else flags.seed
        sizes = quick if flags.quick else full
        self.sizes = replace(
            sizes,
            replicates=flags.replicates or sizes.replicates,
            design_size=flags.design_size or sizes.design_size,
        )
        self.pace: float | None = None  # see `pace.measured`
        self.stages: dict[str, record.Stage] = {}
        shared = {"replicates": self.sizes.replicates, "design_size": self.sizes.design_size}
        self.settings = {name: size for name, size in shared.items() if size}

    def compute(self, stage: str, tasks: Tasks, *, first: Task | None = None) -> Any:
        """The result of each task, in lists and dicts of the same shape as those that hold them.

        Tasks start in the order given. Name one that is much the slowest as `first`, so that no
        worker is left alone with it. A `stage` that starts with FILTER is beyond the paper.
        """
        queue: list[Task] = []
        _each(tasks, queue.append)
        queue.sort(key=lambda task: task is not first)
        results, usage = {}, Counter(cache.usage)
        with self._timed(stage):
            outcomes = joblib.Parallel(return_as="generator", batch_size=1)(
                joblib.delayed(_counting_cache_use)(task) for task in queue
            )
            for (result, used), task in zip(tqdm(outcomes, stage, len(queue)), queue, strict=True):
                results[task] = result
                usage += used
            cache.usage = usage
        return _each(tasks, results.__getitem__)

    def emulators(self, stage: str, recipes: dict[str, cache.Recipe]) -> dict[str, Path]:
        """The file of each emulator. Give tasks the path, and let them `cache.load_emulator`."""
        with self._timed(stage):
            return dict(zip(recipes, cache.emulators(list(recipes.values())), strict=True))

    def note(self, **settings: object) -> None:
        """Add settings to the run's record, where the report finds them."""
        self.settings |= settings

    def table(self, name: str, frame: pd.DataFrame) -> None:
        """Write paper/tables/NAME.csv, without the index."""
        with atomic_path(self.flags.tables / f"{name}.csv") as path:
            frame.to_csv(path, index=False, float_format="%.9g", lineterminator="\n")

    def figure(self, name: str, figure: Figure) -> None:
        """Write figures/NAME.png."""
        with atomic_path(self.flags.folder / "figures" / f"{name}.png") as path:
            figure.savefig(path, metadata={"Software": None}, pil_kwargs={"optimize": True})

    @contextmanager
    def _timed(self, stage: str) -> Iterator[None]:
        start, before = time.perf_counter(), Counter(cache.usage)
        yield
        used, seconds = cache.usage - before, round(time.perf_counter() - start, 1)
        self.stages[stage] = record.Stage(seconds, used["reused"], used["computed"])


@contextmanager
def section(
    name: str,
    description: str | None,
    *,
    seed: int,
    full: S,
    quick: S,
    single_replicate: bool = False,
) -> Iterator[Run[S]]:
    """Read the flags, start the workers, and record the run once it has finished."""
    flags = parse(name, description, seed=seed, single_replicate=single_replicate)
    run = Run(name, flags, seed=seed, full=full, quick=quick)
    size = "reduced" if flags.reduced else "full"
    print(f"== {name}: {size} run, writing to {flags.folder}", flush=True)
    matplotlib.style.use(Path(__file__).with_name("paper.mplstyle"))
    with workers.start(flags.jobs, flags.scheduler) as pool:
        if not kernels.are_compiled():
            with run._timed(record.COMPILING):
                kernels.compile_once()
        if not flags.scheduler and (flags.quick or not flags.reduced):
            run.pace = pace.measured(pool.size)
            if outlook := pace.outlook(run.pace):
                print(outlook, flush=True)
        try:
            yield run
        except BaseException:
            _record(run, pool, finished=False)
            raise
    _record(run, pool, finished=True)
    print(f"== {run.name}: done in {time.perf_counter() - runtime.STARTED:.0f} s", flush=True)


def _record(run: Run, pool: workers.Pool, *, finished: bool) -> None:
    """A run that breaks off leaves the cost of its stages with the cache, for its successor."""
    flags = run.flags
    if flags.replicate is not None:
        return
    facts = {
        "section": run.name,
        "reduced": flags.reduced,
        "seed": run.seed,
        "settings": run.settings,
        "jobs": pool.size,
        "pace": run.pace,
        "backend": "dask" if flags.scheduler else "local",
    }
    unfinished = cache.folder() / f"{run.name}_{'reduced' if flags.reduced else 'full'}_run.json"
    record.write(
        flags.record(run.name) if finished else unfinished,
        facts,
        run.stages,
        seconds=time.perf_counter() - runtime.STARTED,
        megabytes=max(pool.peak_megabytes, workers.peak_megabytes()),
        earlier=unfinished,
    )
    if finished:
        unfinished.unlink(missing_ok=True)


def _each(tasks: Tasks, function: Callable[[Task], Any]) -> Any:
    """The same lists and dicts, with function(task) in place of each task."""
    if isinstance(tasks, Task):
        return function(tasks)
    if isinstance(tasks, dict):
        return {key: _each(inner, function) for key, inner in tasks.items()}
    return [_each(inner, function) for inner in tasks]


def _counting_cache_use(task: Task) -> tuple[Any, Counter[str]]:
    before = Counter(cache.usage)
    return cache.stored(task.func, *task.args, **task.keywords), cache.usage - before

"""What every section shares: its flags, its workers, where it writes, and the record of its run.

with section("name", __doc__, seed=1, replicates=(200, 4)) as run:
    rows = run.map(fit, [(run.seed, i) for i in range(run.replicates)], "fits")
    run.table("name", pd.DataFrame(rows))
"""

import argparse
import json
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import joblib
import matplotlib.style
import pandas as pd
import runtime
from matplotlib.figure import Figure
from tqdm import tqdm

from common import cache, kernels, record, workers
from spatial_sir.storage import atomic_path

T = TypeVar("T")

ROOT = runtime.ROOT
RESULT_COLUMNS = ["scenario", "model", "parameter", "statistic", "value", "se", "published"]


@dataclass
class Run:
    """One run of a section. Whatever the section adds to `settings` goes into the run record."""

    section: str
    quick: bool
    reduced: bool  # quick, or with any size or seed overridden
    jobs: int
    out: Path
    scheduler: str | None
    seed: int
    replicates: int
    design_size: int
    replicate: int | None
    settings: dict[str, Any] = field(default_factory=dict)
    stages: dict[str, record.Stage] = field(default_factory=dict)

    @property
    def tables(self) -> Path:
        return self.out / "paper" / "tables"

    @property
    def figures(self) -> Path:
        return self.out / "figures"

    @property
    def record(self) -> Path:
        return self.tables / f"{self.section}_run.json"

    @contextmanager
    def stage(self, label: str) -> Iterator[None]:
        """Time a stage for the record. A label that starts with FILTER is beyond the paper."""
        start, before = time.perf_counter(), Counter(cache.usage)
        yield
        used, seconds = cache.usage - before, round(time.perf_counter() - start, 1)
        self.stages[label] = {"seconds": seconds} | {k: used[k] for k in ("reused", "computed")}

    def map(self, task: Callable[..., T], calls: Sequence[tuple[Any, ...]], label: str) -> list[T]:
        """Return [task(*call) for call in calls], computed by the workers, with a progress bar."""
        results, usage = [], Counter(cache.usage)
        with self.stage(label):
            outcomes = joblib.Parallel(return_as="generator", batch_size=1)(
                joblib.delayed(_counting_cache_use)(task, call) for call in calls
            )
            for result, used in tqdm(outcomes, label, len(calls)):
                results.append(result)
                usage += used
            cache.usage = usage
        return results

    def table(self, name: str, frame: pd.DataFrame) -> None:
        """Write paper/tables/NAME.csv, without the index."""
        with atomic_path(self.tables / f"{name}.csv") as partial:
            frame.to_csv(partial, index=False, float_format="%.9g", lineterminator="\n")

    def figure(self, name: str, figure: Figure) -> None:
        """Write figures/NAME.png."""
        with atomic_path(self.figures / f"{name}.png") as partial:
            figure.savefig(partial, metadata={"Software": None}, pil_kwargs={"optimize": True})


def parse(
    name: str,
    description: str | None,
    *,
    seed: int = 0,
    replicates: tuple[int, int] = (0, 0),
    design_size: tuple[int, int] = (0, 0),
    single_replicate: bool = False,
) -> Run:
    """Read the command line. Sizes are (full, quick); a section ignores those it has no use for."""
    parser = argparse.ArgumentParser(description=description, allow_abbrev=False)
    add = parser.add_argument
    add("--quick", action="store_true", help="run at reduced size")
    add("--jobs", type=_at_least(1), metavar="N", help="worker processes (default: one a core)")
    add("--out", type=Path, metavar="DIR", help="default: the repository; build/quick if reduced")
    add("--replicates", type=_at_least(2), metavar="N", help="simulated data sets, or paths")
    add("--design-size", type=_at_least(200), metavar="K", help="points in the emulator's design")
    add("--seed", type=_at_least(0), metavar="N", help=f"default: {seed}")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers")
    if single_replicate:
        add("--replicate", type=_at_least(0), metavar="I", help="rerun replicate I (from 0) alone")
    flags = parser.parse_args(namespace=argparse.Namespace(replicate=None))

    overrides = (flags.replicates, flags.design_size, flags.seed, flags.replicate)
    reduced = flags.quick or any(value is not None for value in overrides)
    run = Run(
        section=name,
        quick=flags.quick,
        reduced=reduced,
        jobs=flags.jobs or joblib.cpu_count(),
        out=(flags.out or (ROOT / "build" / "quick" if reduced else ROOT)).resolve(),
        scheduler=flags.scheduler,
        seed=seed if flags.seed is None else flags.seed,
        replicates=flags.replicates or replicates[flags.quick],
        design_size=flags.design_size or design_size[flags.quick],
        replicate=flags.replicate,
    )
    if reduced and run.record.exists() and not json.loads(run.record.read_bytes())["reduced"]:
        parser.error(f"{run.out} holds a full run of {name}; give this reduced one another --out")
    try:
        run.tables.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot write to {run.out} ({error.strerror}); choose another --out")
    return run


@contextmanager
def section(name: str, description: str | None, **defaults: Any) -> Iterator[Run]:
    """Parse the flags (see `parse`), start the workers, and record the run once it has finished."""
    run = parse(name, description, **defaults)
    print(
        f"== {name}: {'reduced' if run.reduced else 'full'} run, writing to {run.out}", flush=True
    )
    matplotlib.style.use(Path(__file__).with_name("paper.mplstyle"))
    with workers.dask(run.scheduler) if run.scheduler else workers.local(run.jobs) as pool:
        run.jobs = pool.size
        kernels.compile_once(run.map)
        try:
            yield run
        except BaseException:
            _record(run, workers.peak_megabytes(), finished=False)
            raise
    _record(run, pool.peak_megabytes, finished=True)
    print(f"== {run.section}: done in {time.perf_counter() - runtime.STARTED:.0f} s", flush=True)


def _record(run: Run, megabytes: float, *, finished: bool) -> None:
    """A run that breaks off leaves the cost of its stages with the cache, for its successor."""
    if run.replicate is not None:
        return
    sizes = {"replicates": run.replicates, "design_size": run.design_size}
    facts = {
        "section": run.section,
        "reduced": run.reduced,
        "seed": run.seed,
        "settings": {name: size for name, size in sizes.items() if size} | run.settings,
        "jobs": run.jobs,
        "backend": "dask" if run.scheduler else "local",
    }
    cost = run.stages, time.perf_counter() - runtime.STARTED, megabytes
    unfinished = cache.folder() / f"{run.section}_{'reduced' if run.reduced else 'full'}_run.json"
    record.write(run.record if finished else unfinished, facts, *cost, earlier=unfinished)
    if finished:
        unfinished.unlink(missing_ok=True)


def _at_least(lowest: int) -> Callable[[str], int]:
    def integer(text: str) -> int:
        if int(text) < lowest:
            raise argparse.ArgumentTypeError(f"must be {lowest} or more, not {text}")
        return int(text)

    return integer


def _counting_cache_use(task: Callable[..., T], call: tuple[Any, ...]) -> tuple[T, Counter[str]]:
    before = Counter(cache.usage)
    return task(*call), cache.usage - before

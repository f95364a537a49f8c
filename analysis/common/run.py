"""What every section shares: its flags, its workers, where it writes, and the record of its run.

with section("name", __doc__, seed=1, replicates=(200, 4)) as run:
    rows = run.map(fit, [(run.seed, i) for i in range(run.replicates)], "fits")
    run.table("name", pd.DataFrame(rows))
"""

import argparse
import json
import platform
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

import joblib
import matplotlib.style
import pandas as pd
import runtime
from matplotlib.figure import Figure
from tqdm import tqdm

from common import cache, kernels, workers
from spatial_sir.storage import atomic_path

T = TypeVar("T")

ROOT = runtime.ROOT
RECORD_VERSION = 1
FILTER = "filter"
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
    stage_seconds: dict[str, float] = field(default_factory=dict)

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
        """Time a stage for the record. Labels that start with FILTER are beyond the paper."""
        start = time.perf_counter()
        yield
        self.stage_seconds[label] = round(time.perf_counter() - start, 1)

    def map(self, task: Callable[..., T], calls: Sequence[tuple[Any, ...]], label: str) -> list[T]:
        """Return [task(*call) for call in calls], computed by the workers, with a progress bar."""
        results, usage = [], Counter(cache.usage)
        interval = 0.2 if sys.stderr.isatty() else 15  # keep logs short
        with self.stage(label):
            outcomes = joblib.Parallel(return_as="generator", batch_size=1)(
                joblib.delayed(_counting_cache_use)(task, call) for call in calls
            )
            for result, used in tqdm(outcomes, label, len(calls), mininterval=interval):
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
    start = time.perf_counter()
    with workers.dask(run.scheduler) if run.scheduler else workers.local(run.jobs) as pool:
        run.jobs = pool.size
        kernels.compile_once(run.map)
        yield run
    if run.replicate is None:
        _write_record(run, time.perf_counter() - start, pool.peak_megabytes)


def _at_least(lowest: int) -> Callable[[str], int]:
    def integer(text: str) -> int:
        if int(text) < lowest:
            raise argparse.ArgumentTypeError(f"must be {lowest} or more, not {text}")
        return int(text)

    return integer


def _counting_cache_use(task: Callable[..., T], call: tuple[Any, ...]) -> tuple[T, Counter[str]]:
    before = Counter(cache.usage)
    return task(*call), cache.usage - before


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor() or platform.machine()


def _write_record(run: Run, seconds: float, megabytes: float) -> None:
    packages = ("spatial-sir", *runtime.NUMERICAL_PACKAGES, "matplotlib", "joblib")
    sizes = {"replicates": run.replicates, "design_size": run.design_size}
    filter_seconds = sum(s for label, s in run.stage_seconds.items() if label.startswith(FILTER))
    record = {
        "format_version": RECORD_VERSION,
        "section": run.section,
        "reduced": run.reduced,
        "seed": run.seed,
        "settings": {name: size for name, size in sizes.items() if size} | run.settings,
        "wall_seconds": round(seconds, 1),
        "filter_seconds": round(filter_seconds, 1),
        "stage_seconds": run.stage_seconds,
        "cache_used": cache.usage["reused"] > 0,
        "cache_entries": {use: cache.usage[use] for use in ("reused", "computed")},
        "peak_memory_mb": round(megabytes),
        "jobs": run.jobs,
        "backend": "dask" if run.scheduler else "local",
        "cpu": _processor(),
        "system": f"{platform.system()} {platform.machine()}",
        "library_version": runtime.LIBRARY_VERSION,
        "versions": {"python": platform.python_version()} | {p: version(p) for p in packages},
    }
    print(f"== {run.section}: done in {seconds:.0f} s", flush=True)
    written = json.dumps(record, indent=2, default=lambda x: x.tolist()) + "\n"
    # A run that only redrew cached results keeps the record of the run that computed them.
    if not cache.usage["computed"] and run.record.exists():
        old, new = json.loads(run.record.read_bytes()), json.loads(written)
        same = ("format_version", "reduced", "seed", "settings", "library_version")
        if all(old.get(key) == new[key] for key in same):
            return
    with atomic_path(run.record) as partial:
        partial.write_text(written)

"""All that a section's script sees of its flags, workers, cache, timing and output folder.

with section("name", __doc__, seed=1, full=Sizes(replicates=200), quick=Sizes(replicates=4)) as run:
    rows = run.parallel("fits", [delayed(fit)(run.seed, i) for i in range(run.sizes.replicates)])
    run.table("name", pd.DataFrame(rows))
"""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Generic, TypeVar

import matplotlib.style
import pandas as pd
import runtime
from joblib import Parallel, delayed
from matplotlib.figure import Figure
from tqdm import tqdm

from common import cache, record, workers
from common.effort import Effort
from common.flags import Flags, parse
from spatial_sir import InputError
from spatial_sir.emulator import Design, Emulator, Ranks, build_emulators
from spatial_sir.emulator.build import BASIS_POINTS
from spatial_sir.emulator.hosvd import Repair
from spatial_sir.model import Array, Model
from spatial_sir.process import Solver
from spatial_sir.storage import atomic_path

STYLE = Path(__file__).with_name("paper.mplstyle")
RESULT_COLUMNS = ["scenario", "model", "parameter", "statistic", "value", "se", "published"]
Call = tuple[Callable[..., Any], tuple, dict[str, Any]]  # what `joblib.delayed` makes


@dataclass(frozen=True, kw_only=True)
class Sizes:
    """What differs between a full run and a quick one. A section adds its own fields.

    The flags of the same names replace these two. Each is 0 in a section that has no use for it.
    """

    replicates: int = 0
    design_size: int = 0


@dataclass(frozen=True, kw_only=True, eq=False)
class Recipe:
    """All that determines an emulator: the arguments of `build_emulators`."""

    model: Model
    times: Array
    design: Design
    ranks: Ranks
    neighbours: int
    solver: Solver = field(default_factory=Solver)
    repair: Repair = "floor"  # the authors'
    basis_points: int = BASIS_POINTS

    @property
    def path(self) -> Path:
        model = replace(self.model, reporting_rate=1.0)  # no emulator depends on it
        return cache.entry(build_emulators, replace(self, model=model))


S = TypeVar("S", bound=Sizes)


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
        shared = {"replicates": self.sizes.replicates, "design_size": self.sizes.design_size}
        self.settings = {name: size for name, size in shared.items() if size}
        self.stages: dict[str, record.Stage] = {}
        self.timed_in_one_run = True
        self.seconds_in_stages = self._workers_megabytes = 0.0

    def parallel(self, stage: str, calls: list[Call] | dict[Any, Call]) -> Any:
        """`joblib.Parallel` for the calls that are not in the cache; a result in place of each.

        They start in the order given.
        """
        queue = list(calls.values()) if isinstance(calls, dict) else calls
        paths = [cache.entry(*call) for call in queue]
        with self._stage(stage, paths) as missing:
            peaks = Parallel(return_as="generator_unordered", batch_size=1)(
                delayed(_compute)(call, path)
                for call, path in zip(queue, paths, strict=True)
                if path in missing
            )
            self._workers_megabytes = max(tqdm(peaks, stage, len(missing)), default=0)
        results = [cache.load(path) for path in paths]
        return dict(zip(calls, results, strict=True)) if isinstance(calls, dict) else results

    def emulators(self, stage: str, recipes: dict[str, Recipe]) -> dict[str, Path]:
        """The file of each emulator, for `cache.load_emulator`. Those not there yet are built."""
        paths = {name: recipe.path for name, recipe in recipes.items()}
        with self._stage(stage, paths.values(), Emulator.load) as missing:
            # Emulators that differ only in their ranks or repair share their solves.
            groups: dict[Path, dict[Path, Recipe]] = {}
            for name, recipe in recipes.items():
                if paths[name] in missing:
                    solves = replace(recipe, ranks=Ranks(), repair="floor").path
                    groups.setdefault(solves, {})[paths[name]] = recipe
            for group in groups.values():
                build(list(group.values()))
        return paths

    def with_scheme(self, effort: Effort) -> Effort:
        """For a fit of the paper's model: `effort`, with any scheme that the flags ask for."""
        return effort | Effort(scheme=self.flags.scheme) if self.flags.scheme else effort

    def note(self, **settings: object) -> None:
        """Add settings to the run's record, where the report finds them."""
        self.settings |= settings

    def table(self, name: str, frame: pd.DataFrame) -> None:
        """Write paper/tables/NAME.csv, without the index."""
        with atomic_path(self.flags.tables / f"{name}.csv") as path:
            path.write_bytes(as_csv(frame).encode())

    def figure(self, name: str, figure: Figure) -> None:
        """Write figures/NAME.png."""
        save_figure(figure, self.flags.folder / "figures" / f"{name}.png")

    @contextmanager
    def _stage(
        self, label: str, paths: Iterable[Path], read: Callable[[Path], Any] = cache.load
    ) -> Iterator[set[Path]]:
        """Yield the entries to compute, and note what that costs.

        The cost is kept with the entries, and a stage that is resumed adds to it. So redrawing a
        figure does not pass a few seconds off as the time that the results took.
        """
        start, cpu, entries = time.perf_counter(), record.cpu_seconds(), sorted(set(paths))
        missing = {path for path in entries if not cache.is_whole(path, read)}
        kept, reused = cache.named("cost", entries), len(entries) - len(missing)
        cost = record.Stage(reused=reused)
        if reused and cache.is_whole(kept):
            cost, self.timed_in_one_run = cache.load(kept), False
        try:
            yield missing
        finally:
            seconds = time.perf_counter() - start
            if missing:
                cost = replace(
                    cost,
                    seconds=round(cost.seconds + seconds, 1),
                    cpu_seconds=round(cost.cpu_seconds + record.cpu_seconds() - cpu, 1),
                    megabytes=max(cost.megabytes, self._workers_megabytes, record.peak_megabytes()),
                    computed=cost.computed + sum(path.exists() for path in missing),
                )
                cache.save(cost, kept)
            self.stages[label] = cost
            self.seconds_in_stages += seconds


def save_figure(figure: Figure, path: Path) -> None:
    with atomic_path(path) as partial:
        figure.savefig(partial, metadata={"Software": None}, pil_kwargs={"optimize": True})


def as_csv(frame: pd.DataFrame) -> str:
    return frame.to_csv(index=False, float_format="%.9g", lineterminator="\n")


def _compute(call: Call, path: Path) -> int:
    """In a worker: make the call and keep its result. Returns the worker's peak memory."""
    function, args, kwargs = call
    if cache.entry(*call) != path:
        raise InputError(workers.STALE)
    cache.save(function(*args, **kwargs), path)
    return record.peak_megabytes()


def build(recipes: list[Recipe]) -> None:
    """Put emulators in the cache, from one set of solves."""
    shared = recipes[0]
    built = build_emulators(
        shared.model,
        shared.times,
        shared.design,
        [recipe.ranks for recipe in recipes],
        solver=shared.solver,
        neighbours=shared.neighbours,
        repairs=[recipe.repair for recipe in recipes],
        basis_points=shared.basis_points,
        progress=True,
    )
    for recipe, emulator in zip(recipes, built, strict=True):
        emulator.save(recipe.path)


@contextmanager
def section(
    name: str,
    description: str | None,
    *,
    seed: int,
    full: S,
    quick: S,
    single_replicate: bool = False,
    library_version: str = record.LIBRARY_VERSION,
) -> Iterator[Run[S]]:
    """Read the flags, start the workers, and record the run once it has finished."""
    flags = parse(name, description, seed=seed, single_replicate=single_replicate)
    run = Run(name, flags, seed=seed, full=full, quick=quick)
    size = "reduced" if flags.reduced else "full"
    print(f"== {name}: {size} run, writing to {flags.folder}", flush=True)
    matplotlib.style.use(STYLE)
    with workers.start(flags.jobs, flags.scheduler) as jobs:
        yield run
    seconds = time.perf_counter() - runtime.STARTED
    if flags.replicate is None:
        facts = {
            "section": run.name,
            "reduced": flags.reduced,
            "seed": run.seed,
            "scheme": flags.scheme or "fast",
            "settings": run.settings,
            "jobs": jobs,
            "backend": "dask" if flags.scheduler else "local",
            "library_version": library_version,
            "timed_in_one_run": run.timed_in_one_run,
        }
        record.write(flags.record(run.name), facts, run.stages, seconds - run.seconds_in_stages)
    print(f"== {run.name}: done in {seconds:.0f} s", flush=True)

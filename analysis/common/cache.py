"""Keep finished work on disk, under a name made from everything that determines it.

An entry's name is a hash of the arguments (settings, data, seed), of the library's version, and of
the analysis module that computes it. A stale entry is therefore never looked up. Entries are
written atomically, and one that cannot be read is computed again.
"""

import ast
import dataclasses
import json
import os
import sys
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import runtime
from scipy import sparse

from spatial_sir.emulator import Design, Emulator, Ranks, build_emulators
from spatial_sir.emulator.build import BASIS_POINTS
from spatial_sir.emulator.hosvd import Repair
from spatial_sir.model import Array, Model
from spatial_sir.process import Solver
from spatial_sir.storage import atomic_path

T = TypeVar("T")

FORMAT_VERSION = 1
UNREADABLE = (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)

usage: Counter[str] = Counter()  # entries "reused" and "computed" by this process


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Recipe:
    """All that determines an emulator: the arguments of `build_emulators`."""

    model: Model
    times: Array
    design: Design
    ranks: Ranks
    neighbours: int
    solver: Solver = dataclasses.field(default_factory=Solver)
    repair: Repair = "floor"  # the authors'
    basis_points: int = BASIS_POINTS


def folder() -> Path:
    return Path(os.environ.get("SPATIAL_SIR_CACHE") or runtime.ROOT / "build" / "cache").resolve()


def stored(compute: Callable[..., T], *args: Any, **kwargs: Any) -> T:
    """Return compute(*args, **kwargs), from the cache if it is there.

    `compute` is a module-level function whose result depends on nothing but its arguments and
    code. The result may nest dataclasses, dicts (with text keys), lists, tuples, numbers, text,
    arrays and data frames (whose index is dropped); tuples come back as lists.
    """
    code = module_version(Path(compute.__code__.co_filename))
    path = _path(compute.__name__, code, args, kwargs)
    with suppress(*UNREADABLE):
        result = _load(path)
        usage["reused"] += 1
        return result
    _save(compute(*args, **kwargs), path)
    usage["computed"] += 1
    return _load(path)  # so that a first run and a resumed one see exactly the same thing


def emulators(recipes: Sequence[Recipe]) -> list[Path]:
    """The file of each emulator. Missing ones that differ in rank or repair share their solves."""
    paths = [_emulator_path(recipe) for recipe in recipes]
    passes: dict[Path, dict[Path, Recipe]] = {}
    for path, recipe in dict(zip(paths, recipes, strict=True)).items():
        whole = _is_whole(path)
        usage["reused" if whole else "computed"] += 1
        if not whole:
            solves = _emulator_path(dataclasses.replace(recipe, ranks=Ranks(), repair="floor"))
            passes.setdefault(solves, {})[path] = recipe
    for missing in passes.values():
        _build(missing)
    return paths


def _emulator_path(recipe: Recipe) -> Path:
    model = dataclasses.replace(recipe.model, reporting_rate=1.0)  # no emulator depends on it
    return _path("emulator", dataclasses.replace(recipe, model=model))


def _build(missing: dict[Path, Recipe]) -> None:
    shared = next(iter(missing.values()))
    built = build_emulators(
        shared.model,
        shared.times,
        shared.design,
        [recipe.ranks for recipe in missing.values()],
        solver=shared.solver,
        neighbours=shared.neighbours,
        repairs=[recipe.repair for recipe in missing.values()],
        basis_points=shared.basis_points,
        progress=True,
    )
    for path, emulator in zip(missing, built, strict=True):
        emulator.save(path)


@lru_cache(maxsize=1)
def load_emulator(path: Path) -> Emulator:
    """Load an emulator once per process, holding only the last: they are large."""
    return Emulator.load(path)


@cache
def module_version(file: Path) -> str:
    """A hash of a module and of the analysis modules that it imports, directly or not."""
    files = [file]
    for module in files:
        names = set()
        for node in ast.walk(ast.parse(module.read_bytes())):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                names |= {str(node.module), *(f"{node.module}.{a.name}" for a in node.names)}
        found = [runtime.ANALYSIS / f"{name.replace('.', '/')}.py" for name in sorted(names)]
        files += [other for other in found if other.exists() and other not in files]
    return runtime.digest(map(runtime.code_of, files))


def _is_whole(path: Path) -> bool:
    """Whether an .npz file exists and passes its checksums."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.testzip() is None
    except UNREADABLE:
        return False


def _path(name: str, *inputs: Any) -> Path:
    key = runtime.digest(_fingerprint([FORMAT_VERSION, runtime.LIBRARY_VERSION, inputs]))
    return folder() / name / f"{key}.npz"


def _fingerprint(value: Any) -> Iterator[bytes]:
    """Bytes that identify a value by its content."""
    if isinstance(value, np.generic):
        value = value.item()
    yield type(value).__name__.encode()
    if value is None or isinstance(value, str | int | float | range):
        yield repr(value).encode()
    elif isinstance(value, Path):
        if value.parent.name != "emulator":
            raise TypeError(f"{value} could change under the same name: pass its contents")
        yield value.name.encode()
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield from (f"{value.dtype}{value.shape}".encode(), value.tobytes())
    elif isinstance(value, list | tuple):
        yield str(len(value)).encode()
        for item in value:
            yield from _fingerprint(item)
    elif isinstance(value, dict):
        yield from _fingerprint(list(value.items()))
    elif sparse.issparse(value):
        yield from _fingerprint(value.toarray())
    elif dataclasses.is_dataclass(value):
        yield from _fingerprint([getattr(value, f.name) for f in dataclasses.fields(value)])
    else:
        raise TypeError(f"a {type(value).__name__} cannot be part of a cache key")


def _save(result: Any, path: Path) -> None:
    """Write the arrays to an .npz file, and what holds them together as JSON within it."""
    arrays: dict[str, Any] = {}

    def encode(value: Any) -> Any:
        if isinstance(value, pd.DataFrame):
            return {"__frame__": value.to_dict("list")}
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, np.ndarray):
            arrays[name := f"array{len(arrays)}"] = value
            return {"__array__": name}
        if dataclasses.is_dataclass(value):
            fields = {f.name: getattr(value, f.name) for f in dataclasses.fields(value)}
            return {"__record__": [type(value).__module__, type(value).__name__], **fields}
        raise TypeError(f"a {type(value).__name__} cannot be stored in the cache")

    structure = np.frombuffer(json.dumps(result, default=encode).encode(), np.uint8)
    with atomic_path(path) as partial:
        np.savez(partial, structure=structure, allow_pickle=False, **arrays)


def _load(path: Path) -> Any:
    with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as arrays:

        def decode(value: dict[str, Any]) -> Any:
            if "__frame__" in value:
                return pd.DataFrame(value["__frame__"])
            if "__record__" in value:
                return _record_type(*value.pop("__record__"))(**value)
            return arrays[value["__array__"]] if "__array__" in value else value

        return json.loads(arrays["structure"].tobytes(), object_hook=decode)


def _record_type(module: str, name: str) -> type:
    """A dataclass that is already loaded: unlike a pickle, an entry can call nothing else."""
    found = vars(sys.modules[module])[name]
    if not dataclasses.is_dataclass(found):
        raise ValueError(f"{module}.{name} is not a record")
    return found

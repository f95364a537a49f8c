"""Keep finished work on disk, under a name made from everything that determines it.

An entry's name is a hash of a function's arguments (settings, data, seed), of all the code that its
module can reach, and of the numerical packages' versions. A stale entry is therefore never looked
up. Entries are written atomically, and one that cannot be read is computed again.
"""

import dataclasses
import hashlib
import json
import os
import sys
import zipfile
from collections.abc import Callable, Iterator
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import runtime
from scipy import sparse

from spatial_sir.emulator import Emulator
from spatial_sir.sources import code_hash
from spatial_sir.storage import atomic_path

FORMAT_VERSION = 2
VERSIONS = {name: version(name) for name in ("numpy", "scipy", "numba", "pandas", "arviz-stats")}


def folder() -> Path:
    return Path(os.environ.get("SPATIAL_SIR_CACHE") or runtime.ROOT / "build" / "cache").resolve()


def entry(function: Callable[..., Any], *arguments: Any) -> Path:
    """Where the result of a module-level function is kept, given all that it is called with."""
    code = code_hash(function.__module__, scripts=runtime.ANALYSIS)
    return named(function.__name__, VERSIONS, code, arguments)


def named(kind: str, *contents: Any) -> Path:
    """The file in the cache's subfolder `kind` whose name is a hash of these values."""
    key = hashlib.sha256()
    for part in _fingerprint([FORMAT_VERSION, kind, contents]):
        key.update(hashlib.sha256(part).digest())
    return folder() / kind / f"{key.hexdigest()[:20]}.npz"


def is_whole(path: Path, read: Callable[[Path], Any] | None = None) -> bool:
    """Whether an entry passes its checksums, and `read` (by default `load`) can open it."""
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.testzip() is not None:
                return False
        (read or load)(path)
    except Exception:  # one changed bit can raise almost anything, and the remedy is the same
        return False
    return True


@lru_cache(maxsize=1)
def load_emulator(path: Path) -> Emulator:
    """Load an emulator once per process, holding only the last: they are large."""
    return Emulator.load(path)


def _fingerprint(value: Any) -> Iterator[bytes]:
    """Bytes that identify a value by its content."""
    if isinstance(value, np.generic):
        value = value.item()
    yield type(value).__name__.encode()
    if value is None or isinstance(value, str | int | float | range):
        yield repr(value).encode()
    elif isinstance(value, Path):
        if value.parent.parent != folder():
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


def save(result: Any, path: Path) -> None:
    """Write the arrays to an .npz file, and what holds them together as JSON within it.

    A result may nest dataclasses, dicts (with text keys), lists, tuples, numbers, text, arrays and
    data frames (whose index is dropped). Tuples come back as lists.
    """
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


def load(path: Path) -> Any:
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

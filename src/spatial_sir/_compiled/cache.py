"""A cache of compiled kernels that is safe to edit under. It rests on private parts of numba.

numba's own cache watches one file, so it misses a change in a kernel or a constant that comes
from another. Here a module's compiled code is filed under a hash of its source and of every
module of the library that it imports, directly or not. Comments and docstrings do not count.
"""

import os
import shutil
import stat
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching

from spatial_sir.sources import code_hash

# The folders that were used last are kept: enough for about ten versions of the library.
_KEPT_FOLDERS = 64
_USER = os.getuid() if hasattr(os, "getuid") else None  # Windows has none


def _is_private(folder: Path) -> bool:
    """Whether no other user can write here, or swap the folder: loading a kernel runs its code."""
    if _USER is None:  # no such bits either, but the user's own cache is private
        return True
    for place in (folder, *folder.parents):
        info = place.lstat()
        # A group that has the user's own number is the user alone.
        shared = info.st_mode & (0o002 if info.st_gid == _USER else 0o022)
        like_tmp = info.st_mode & stat.S_ISVTX and place != folder
        if info.st_uid not in (_USER, os.stat("/").st_uid) or (shared and not like_tmp):
            return False
    return True


@cache
def _folder(name: str) -> str:
    """A folder of this name, in the first place that this user, and no other, can write."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    places = [os.environ.get("NUMBA_CACHE_DIR"), user_cache, os.environ.get("TMPDIR", "/tmp")]
    for place in filter(None, places):
        with suppress(OSError):
            root = Path(place).resolve() / f"spatial-sir-kernels-{_USER}"
            root.mkdir(0o700, parents=True, exist_ok=True)
            if _is_private(root):
                (root / name).mkdir(0o700, exist_ok=True)
                os.utime(root / name)
                for stale in sorted(root.iterdir(), key=os.path.getmtime)[:-_KEPT_FOLDERS]:
                    shutil.rmtree(stale, ignore_errors=True)
                return str(root / name)
    raise OSError("there is no safe place for compiled kernels")


def _folder_of(function: Any) -> str:
    module = function.__module__
    return _folder(f"{module}-{code_hash(module)}-{numba.__version__}-{np.__version__}")


class _Locator(caching.InTreeCacheLocator):
    """Tells numba the folder, whose name leaves no need for time stamps or line numbers."""

    def __init__(self, function: Any, file: str) -> None:
        self._py_file, self._cache_path = file, _folder_of(function)

    get_source_stamp = get_disambiguator = str  # type: ignore[assignment]


class KernelCache(caching.FunctionCache):
    """A full disk or a damaged file costs a compilation, whatever the error, and no more."""

    class _impl_class(caching.CompileResultCacheImpl):
        _locator_classes = (_Locator,)  # type: ignore[assignment]

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        if self.cache_path != _folder_of(function):
            raise TypeError("numba chose a folder of its own, where kernels would go stale")

    def load_overload(self, *arguments: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(*arguments)
        with suppress(Exception):
            self.flush()  # a damaged index would refuse the new entry too
        return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)

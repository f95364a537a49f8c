"""Output folders: checked before the work, and changed only once every file is ready."""

import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from spatial_sir.readers import InputError, write_csv

FIT_FILES = ("report.html", "summary.csv", "by_site.csv", "posterior.nc", "forecast.csv")
SIMULATED_FILES = ("counts.csv", "sites.csv", "edges.csv", "truth.json")


def check_writable(paths: Iterable[Path], flag: str, inputs: Sequence[str] = ()) -> None:
    """Raise InputError unless each file can be written without harm. Nothing is left behind."""
    for path in paths:
        try:
            if path.exists() and not path.is_file():
                raise InputError(f"{flag}: {path} is a folder or a device. Give another path.")
            if path.exists() and any(os.path.exists(i) and path.samefile(i) for i in inputs):
                raise InputError(f"{flag} would overwrite the input {path}. Give another path.")
            folder = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
            if not folder.is_dir():
                raise InputError(f"{flag}: {folder} is not a folder. Give another path.")
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            problem = f"cannot write in {path.parent} ({error.strerror})"
            raise InputError(f"{flag}: {problem}. Give a folder that you may write in.") from None


@contextmanager
def replacing(folder: Path, names: Sequence[str]) -> Iterator[Path]:
    """Yield a scratch folder. If the block succeeds, its files take the place of `names`.

    A name that the block did not write is removed, as it would belong to an earlier run.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as scratch:
        yield Path(scratch)
        for name in names:
            if Path(scratch, name).exists():
                os.replace(Path(scratch, name), folder / name)
            else:
                (folder / name).unlink(missing_ok=True)


def write_files(folder: Path, contents: Mapping[str, Any]) -> list[Path]:
    """Write files by name, all or none, in place of any earlier ones. Returns those written.

    Each content is text, a data frame, a function that writes to a path, or None for no such file.
    """
    check_writable([folder / name for name in contents], "--out")
    with replacing(folder, list(contents)) as scratch:
        for name, content in contents.items():
            if isinstance(content, str):
                (scratch / name).write_bytes(content.encode(errors="backslashreplace"))
            elif callable(content):
                content(scratch / name)
            elif content is not None:
                write_csv(content, scratch / name)
    return [folder / name for name, content in contents.items() if content is not None]

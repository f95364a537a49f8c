"""Output folders: checked before the work, and changed only once every file is ready."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from spatial_sir.readers import InputError, write_csv

STATE_FILE = "state.npz"
FIT_FILES = (
    "report.html",
    "summary.csv",
    "by_site.csv",
    "by_time.csv",
    "posterior.nc",
    "forecast.csv",
    "nowcast.csv",
    "risk.csv",
    STATE_FILE,
)
BACKTEST_FILES = (
    "report.html",
    "forecast.csv",
    "nowcast.csv",
    "scores.csv",
    "refits.csv",
    "risk_scores.csv",
)
PROJECTION_FILES = ("report.html", "projection.csv", "outcomes.csv")
SIMULATED_FILES = ("counts.csv", "sites.csv", "edges.csv", "truth.json")
PARTIAL, EARLIER = ".partial-", ".earlier-"  # the scratch folders of a save


class SaveError(OSError, InputError):
    """Results could not be put in their folder. `rescued` is where they went, if anywhere."""

    rescued: Path | None = None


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
            probe = _new_folder(folder, PARTIAL)
            with suppress(FileNotFoundError):  # another save has swept it away
                probe.rmdir()
        except OSError as error:
            problem = f"cannot write in {path.parent} ({error.strerror})"
            raise InputError(f"{flag}: {problem}. Give a folder that you may write in.") from None


def check_apart_from_fit(folder: Path) -> None:
    """Raise InputError if a projection's page would replace that of a fit or a backtest."""
    if any(os.path.exists(folder / name) for name in ("posterior.nc", "refits.csv")):
        raise InputError(
            f"--out: {folder} holds other results, whose report.html would be replaced. Give "
            f"another folder, such as {folder / 'scenarios'}."
        )


def _new_folder(parent: Path, prefix: str) -> Path:
    """Not by `tempfile`. On Windows, files moved out of its folders stay private to their owner
    (cpython#118486), and it retries almost for ever where it may not write (cpython#66305)."""
    folder = parent / f"{prefix}{secrets.token_hex(4)}"
    folder.mkdir()
    return folder


@contextmanager
def _locked(folder: Path) -> Iterator[bool]:
    """Wait for any other save into the folder. Yields False where folders cannot be locked.

    The lock is the system's, so it leaves no file, and ends even with a process that is killed.
    """
    with ExitStack() as stack:
        try:
            import fcntl  # Windows has none

            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            alone = True
        except (ImportError, OSError):
            alone = False
        yield alone


def _sweep(folder: Path, prefix: str) -> None:
    """Remove the scratch folders that killed saves have left."""
    for path in folder.glob(prefix + "[0-9a-f]" * 8):
        shutil.rmtree(path, ignore_errors=True)


def _swap(new: Path, folder: Path, names: Sequence[str]) -> None:
    """Move the files of `new` into `folder`, and remove the other `names`, or change nothing."""
    # Apart from the scratch folder, so that the earlier files outlive a failure to put them back.
    earlier = _new_folder(folder, EARLIER)
    changed = []
    try:
        for name in names:
            path = folder / name
            with _naming(path):
                if os.path.lexists(path):
                    _keep(path, earlier / name)
                if (new / name).exists():
                    os.replace(new / name, path)
                else:
                    path.unlink(missing_ok=True)
            changed.append(name)
    except BaseException:
        for name in changed:
            if os.path.lexists(earlier / name):
                os.replace(earlier / name, folder / name)
            else:
                (folder / name).unlink(missing_ok=True)
        shutil.rmtree(earlier, ignore_errors=True)
        raise
    shutil.rmtree(earlier, ignore_errors=True)


def _keep(path: Path, copy: Path) -> None:
    """A second name for the file, which takes no space; or a copy, where links are not allowed."""
    try:
        os.link(path, copy, follow_symlinks=False)
    except (OSError, NotImplementedError):
        shutil.copy2(path, copy, follow_symlinks=False)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Make an OSError name the file that the user knows, and not a temporary one."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error


def write_files(folder: Path, contents: Mapping[str, Any]) -> list[Path]:
    """Write files by name, all or none, in place of any earlier ones. Returns those written.

    Each content is text, a data frame, a function that writes to a path, or None for no such file.
    If the folder cannot take them they are written elsewhere, and a SaveError says where.
    """
    try:
        check_writable([folder / name for name in contents], "--out")
        folder.mkdir(parents=True, exist_ok=True)
        with _locked(folder) as alone:
            if alone:
                _sweep(folder, PARTIAL)
            scratch = _written(contents, _new_folder(folder, PARTIAL), folder)
            try:
                _swap(scratch, folder, list(contents))
            finally:
                shutil.rmtree(scratch, ignore_errors=True)
            if alone:  # only now, as these may hold the one whole set of the earlier files
                _sweep(folder, EARLIER)
    except (OSError, InputError) as error:
        cause = str(error)
        if isinstance(error, OSError):
            cause = (
                f"cannot write {error.filename or folder}: {error.strerror}. Close any program "
                "that has it open, and check the free space and permissions."
            )
        rescued = _rescue(contents, folder)
        fate = f"are in {rescued}" if rescued else "could not be saved anywhere else"
        failure = SaveError(f"{cause} Any earlier results are unchanged, and the new ones {fate}")
        failure.rescued = rescued
        raise failure from error
    return [folder / name for name, content in contents.items() if content is not None]


def _written(contents: Mapping[str, Any], place: Path, known_as: Path) -> Path:
    """Fill the new folder `place`, or failing that remove it. Errors name `known_as`."""
    try:
        for name, content in contents.items():
            with _naming(known_as / name):
                if isinstance(content, str):
                    (place / name).write_bytes(content.encode(errors="backslashreplace"))
                elif callable(content):
                    content(place / name)
                elif content is not None:
                    write_csv(content, place / name)
    except BaseException:
        shutil.rmtree(place, ignore_errors=True)
        raise
    return place


def _rescue(contents: Mapping[str, Any], folder: Path) -> Path | None:
    """Write a new folder beside `folder`, or else among temporary files, often on another disk."""
    folder = folder.resolve()
    prefix = f"{folder.name}-unsaved-"
    with suppress(OSError):
        return _written(contents, _new_folder(folder.parent, prefix), folder)
    with suppress(OSError):  # others can read that place, so here `tempfile`'s privacy is wanted
        return _written(contents, Path(tempfile.mkdtemp(prefix=prefix)), folder)
    return None

"""Compiled kernels are reused only while their sources stand, and only from a private folder."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from spatial_sir._compiled import kernels

pytestmark = pytest.mark.skipif(os.name != "posix", reason="these tests use POSIX permissions")

# A kernel that calls one in a second file, which takes a constant from a third.
SOURCES = {
    "__init__.py": "",
    "constants.py": "SCALE = 2.0\n",
    "inner.py": (
        "from .constants import SCALE\n"
        "from spatial_sir._compiled.kernels import kernel\n"
        "@kernel\n"
        "def inner(x):\n"
        '    """Scale, then shift."""\n'
        "    return SCALE * x + 1\n"
    ),
    "outer.py": (
        "from spatial_sir import inner\n"
        "from spatial_sir._compiled.kernels import kernel\n"
        "@kernel\n"
        "def outer(x):\n"
        "    return inner.inner(x)\n"
    ),
}


@pytest.fixture
def package(tmp_path):
    """A copy of the real decorator, in a library of two tiny kernels."""
    folder = tmp_path / "installed" / "spatial_sir"
    plumbing = Path(kernels.__file__).parent
    shutil.copytree(plumbing, folder / plumbing.name, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(plumbing.with_name("sources.py"), folder)
    for name, text in SOURCES.items():
        (folder / name).write_text(text)
    return folder


def run(package, **environment):
    """In a new process: outer(10), and whether it was loaded from disk."""
    code = (
        "import numba; before = numba.config.CACHE_DIR\n"
        "from spatial_sir.outer import outer\n"
        "print(outer(10.0), len(outer.stats.cache_hits))\n"
        "assert numba.config.CACHE_DIR == before"
    )
    env = os.environ | {name: str(value) for name, value in environment.items()}
    command = [sys.executable, "-B", "-c", code]
    printed = subprocess.check_output(command, cwd=package.parent, env=env, text=True).split()
    return float(printed[0]), printed[1] == "1"


def edit(file, old, new):
    file.write_text(file.read_text().replace(old, new))


def test_an_edit_reaches_a_kernel_in_another_file_and_only_code_counts(package, tmp_path):
    cache = tmp_path / "cache"
    assert run(package, NUMBA_CACHE_DIR=cache) == (21, False)
    edit(package / "inner.py", '"""Scale, then shift."""', '# A comment.\n    """Other words."""')
    (package / "reader.py").write_text("UNRELATED = 1\n")
    assert run(package, NUMBA_CACHE_DIR=cache) == (21, True)
    edit(package / "inner.py", "+ 1", "+ 5")
    assert run(package, NUMBA_CACHE_DIR=cache) == (25, False)
    edit(package / "constants.py", "2.0", "3.0")
    assert run(package, NUMBA_CACHE_DIR=cache) == (35, False)
    damaged = list(cache.rglob("*.nbc"))
    for file in damaged:
        file.write_bytes(file.read_bytes()[:100])
    assert damaged and run(package, NUMBA_CACHE_DIR=cache) == (35, False)


def test_kernels_run_where_nothing_can_be_written(package):
    """Permissions do not stop root, so a plain file stands where each folder would be made."""
    blocked = package / "__pycache__"
    blocked.touch()
    places = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME", "TMPDIR"], blocked)
    assert run(package, **places) == (21, False)


@pytest.fixture
def places(tmp_path, monkeypatch):
    """The three places for compiled kernels, in the order in which they are tried."""
    names = ["NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "TMPDIR"]
    for name in names:
        (tmp_path / name).mkdir(0o700)
        monkeypatch.setenv(name, str(tmp_path / name))
    return [tmp_path.resolve() / name for name in names]


def folder_for(name):
    return Path(kernels._folder.__wrapped__(name))


def test_a_place_that_others_can_write_is_passed_over(places):
    chosen, user_cache, temporary = places
    first = folder_for("a")
    assert first.is_relative_to(chosen)
    first.parent.chmod(0o777)
    assert folder_for("a").is_relative_to(user_cache)
    user_cache.chmod(0o777)  # others could swap the private folder within it
    temporary.chmod(0o1777)  # but not within this one
    assert folder_for("a").is_relative_to(temporary)


def test_a_folder_of_another_user_is_passed_over(places):
    try:
        os.chown(folder_for("a").parent, os.getuid() + 1, -1)
    except OSError:
        pytest.skip("only root can give a folder away")
    assert folder_for("a").is_relative_to(places[1])


def test_the_folders_longest_unused_are_removed(places, monkeypatch):
    monkeypatch.setattr(kernels, "_KEPT_FOLDERS", 3)
    for time, name in enumerate("abcad"):
        os.utime(folder_for(name), (time, time))
    assert sorted(path.name for path in folder_for("d").parent.iterdir()) == ["a", "c", "d"]

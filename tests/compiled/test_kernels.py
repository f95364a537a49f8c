"""Compiled kernels are reused only while their sources stand, and only from a private folder."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from numba.core import caching

from spatial_sir._compiled import cache
from spatial_sir._compiled.kernels import kernel

pytestmark = pytest.mark.skipif(os.name != "posix", reason="these tests use POSIX permissions")

PORTIONS = ["src", "outbreak_tool"]
# A kernel that calls one in a second file, which takes a constant from a third.
# The first is in one portion of the package, and the others are in the second.
SOURCES = {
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
    """A copy of the real decorator, in a library of two tiny kernels. This is the tool's folder."""
    paper, tool = (tmp_path / portion / "spatial_sir" for portion in PORTIONS)
    plumbing = Path(cache.__file__).parent
    shutil.copytree(plumbing, paper / plumbing.name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("__init__.py", "sources.py"):
        shutil.copy(plumbing.with_name(name), paper)
    tool.mkdir(parents=True)
    for name, text in SOURCES.items():
        ((paper if name == "outer.py" else tool) / name).write_text(text)
    return tool


def run(package, first="", **environment):
    """In a new process that runs the code `first`: outer(10), and whether it came from disk."""
    code = (
        f"import numba; before = numba.config.CACHE_DIR; {first}\n"
        "from spatial_sir.outer import outer\n"
        "print(outer(10.0), len(outer.stats.cache_hits))\n"
        "assert numba.config.CACHE_DIR == before"
    )
    env = os.environ | {name: str(value) for name, value in environment.items()}
    env["PYTHONPATH"] = os.pathsep.join(PORTIONS)
    command = [sys.executable, "-B", "-c", code]
    printed = subprocess.check_output(command, cwd=package.parents[1], env=env, text=True).split()
    return float(printed[0]), printed[1] == "1"


def edit(file, old, new):
    file.write_text(file.read_text().replace(old, new))


def test_an_edit_in_the_tool_reaches_a_kernel_in_another_file_and_only_code_counts(package):
    place = package.parents[1] / "cache"
    assert run(package, NUMBA_CACHE_DIR=place) == (21, False)
    edit(package / "inner.py", '"""Scale, then shift."""', '# A comment.\n    """Other words."""')
    (package / "reader.py").write_text("UNRELATED = 1\n")
    assert run(package, NUMBA_CACHE_DIR=place) == (21, True)
    edit(package / "inner.py", "+ 1", "+ 5")
    assert run(package, NUMBA_CACHE_DIR=place) == (25, False)
    edit(package / "constants.py", "2.0", "3.0")
    assert run(package, NUMBA_CACHE_DIR=place) == (35, False)


def double(x):
    return 2 * x


def is_loaded():
    """Whether a new kernel of `double` comes from disk. Either way it must be right."""
    compiled = kernel(double)
    assert compiled(4.0) == 8
    return bool(compiled.stats.cache_hits)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty folder for the kernels that this process makes."""
    monkeypatch.setattr(cache, "_folder", lambda name: str(tmp_path))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "numba"))
    return tmp_path


@pytest.mark.parametrize("pattern", ["*.nbc", "*.nbi"])
@pytest.mark.parametrize("damage", [b"\x80\x05", b"\x80\xff", b"cno_such_module\nname\n."])
def test_a_damaged_file_costs_one_compilation_whatever_the_error(folder, pattern, damage):
    assert not is_loaded()
    (file,) = folder.glob(pattern)
    file.write_bytes(damage)
    assert [is_loaded(), is_loaded()] == [False, True]


def test_without_numbas_classes_kernels_are_compiled_afresh(package, tmp_path, capfd):
    first = "del numba.core.caching.InTreeCacheLocator"
    assert run(package, first, NUMBA_CACHE_DIR=tmp_path / "cache") == (21, False)
    assert capfd.readouterr().err.count("compiled afresh in each run") == 1
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.parametrize(
    "change",
    [
        (caching.Cache, "__init__", lambda self, function, another_argument: None),
        (cache.KernelCache._impl_class, "_locator_classes", [caching.UserProvidedCacheLocator]),
    ],
    ids=["another signature", "our folder is ignored"],
)
def test_if_numbas_classes_change_kernels_are_compiled_afresh(folder, monkeypatch, change):
    monkeypatch.setattr(*change)
    with pytest.warns(UserWarning, match="compiled afresh"):
        assert not is_loaded() and not is_loaded()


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
    return Path(cache._folder.__wrapped__(name))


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
    monkeypatch.setattr(cache, "_KEPT_FOLDERS", 3)
    for time, name in enumerate("abcad"):
        os.utime(folder_for(name), (time, time))
    assert sorted(path.name for path in folder_for("d").parent.iterdir()) == ["a", "c", "d"]

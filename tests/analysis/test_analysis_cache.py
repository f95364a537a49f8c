"""The cache gives back what was computed, and only while its inputs and code are unchanged."""

import ast
import importlib
import shutil
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
import runtime
from common import cache
from hypothesis import given, settings
from hypothesis import strategies as st

from spatial_sir.emulator import Ranks, latin_hypercube
from spatial_sir.model import Model, lattice
from spatial_sir.process import Solver

MODEL = Model(population=np.full(4, 5000), adjacency=lattice(2, 2), eta=0.2)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SPATIAL_SIR_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "usage", Counter())
    return tmp_path / "cache"


def mixed_result(*args, **kwargs):
    frame = pd.DataFrame({"x": [0.1 + 0.2, np.nan], "text": ["NA", ""], "flag": [True, False]})
    return {"frame": frame, "arrays": [np.arange(6).reshape(2, 3)], "number": np.float64(1 / 3)}


def test_a_result_comes_back_exactly():
    expected = mixed_result()
    for result in (cache.stored(mixed_result), cache.stored(mixed_result)):
        pd.testing.assert_frame_equal(result["frame"], expected["frame"], check_exact=True)
        np.testing.assert_array_equal(result["arrays"][0], expected["arrays"][0], strict=True)
        assert result["number"] == 1 / 3
    assert cache.usage == {"computed": 1, "reused": 1}


@dataclass
class Record:
    values: np.ndarray
    inner: "Record | None" = None


def nested_record():
    return Record(np.arange(3), Record(np.ones(2)))


def test_a_record_comes_back_as_one_and_an_entry_can_call_nothing_else(folder):
    result = cache.stored(nested_record)
    assert (type(result), type(result.inner), result.inner.inner) == (Record, Record, None)
    assert result.inner.values.tolist() == [1, 1]
    [entry] = folder.rglob("*.npz")
    cache._save({"__record__": ["builtins", "dict"]}, entry)
    assert isinstance(cache.stored(nested_record), Record)
    assert cache.usage == {"computed": 2}


def test_any_change_of_input_is_computed_afresh(monkeypatch):
    changes = [{"eta": 0.21}, {"source": 1}, {"adjacency": lattice(1, 4)}, {"reporting_rate": 0.5}]
    for model in (MODEL, *(replace(MODEL, **change) for change in changes)):
        cache.stored(mixed_result, model, seed=1)
    cache.stored(mixed_result, MODEL, seed=2)
    cache.stored(mixed_result, replace(MODEL), seed=1)  # an equal copy
    monkeypatch.setattr(runtime, "LIBRARY_VERSION", "another")
    cache.stored(mixed_result, MODEL, seed=1)
    assert cache.usage == {"computed": 7, "reused": 1}


NESTED = st.recursive(
    st.none() | st.integers(0, 2) | st.text("01", max_size=2),
    lambda inner: st.lists(inner, max_size=3),
    max_leaves=4,
)


@settings(derandomize=True, deadline=None)
@given(st.lists(NESTED, min_size=2, max_size=20, unique_by=repr))
def test_different_arguments_never_share_a_key(values):
    assert len({cache._path("name", ".npz", value) for value in values}) == len(values)


@pytest.mark.parametrize("value", [object(), np.array([None]), runtime.ROOT / "README.md"])
def test_an_argument_that_cannot_be_identified_by_content_is_refused(value):
    with pytest.raises(TypeError):
        cache.stored(mixed_result, value)


def test_a_truncated_entry_is_computed_again(folder):
    cache.stored(mixed_result)
    [entry] = folder.rglob("*.npz")
    whole = entry.read_bytes()
    for length in (0, 10, len(whole) // 2, len(whole) - 1):
        entry.write_bytes(whole[:length])
        assert cache.stored(mixed_result)["number"] == 1 / 3
    assert cache.usage == {"computed": 5}


def test_editing_a_computation_or_what_it_imports_makes_its_entries_stale(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(runtime, "ANALYSIS", tmp_path)
    (tmp_path / "toy_fit.py").write_text("import toy_helper\ndef fit(): return 1\n")
    (tmp_path / "toy_helper.py").touch()
    fit = importlib.import_module("toy_fit").fit
    computed = []
    for edited in ("toy_plot", "toy_plot", "toy_helper", "toy_fit"):
        with (tmp_path / f"{edited}.py").open("a") as file:
            file.write("edited = True\n")
        cache.module_version.cache_clear()
        cache.stored(fit)
        computed.append(cache.usage["computed"])
    assert computed == [1, 1, 2, 3]


def test_the_library_version_follows_the_numerical_layers_alone(tmp_path):
    library = tmp_path / "library"
    shutil.copytree(runtime.library_folder(), library, ignore=shutil.ignore_patterns("__pycache__"))
    before = runtime.library_version(library)
    (library / "cli.py").write_text("edited = True")
    model = library / "model.py"
    model.write_text(
        "# A comment.\n" + model.read_text("utf-8").replace('"""', '"""Reworded. ', 1), "utf-8"
    )
    assert runtime.library_version(library) == before
    (library / "process" / "equations.py").write_text("edited = True")
    assert runtime.library_version(library) != before


def test_the_numerical_layers_import_no_code_that_the_version_misses():
    library = runtime.library_folder()
    imported = {
        node.module.split(".")[1]
        for layer in runtime.NUMERICAL_LAYERS
        for file in (*library.glob(f"{layer}.py"), *library.glob(f"{layer}/**/*.py"))
        for node in ast.walk(ast.parse(file.read_text("utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("spatial_sir.")
    }
    assert "model" in imported
    assert imported <= {*runtime.NUMERICAL_LAYERS, "storage"}


def test_only_missing_or_damaged_emulators_are_built():
    times = np.arange(6.0)
    design = latin_hypercube([(0.3, 0.5), (0.05, 0.1)], 40, sources=[0], seed=1)
    recipes = [
        cache.Recipe(model=MODEL, times=times, design=design, ranks=ranks, neighbours=10)
        for ranks in (Ranks(3, 3, 2, 2), Ranks(4, 3, 2, 2))
    ]
    paths = cache.emulators(recipes)
    before = cache.load_emulator(paths[1]).predict(np.array([0.4, 0.07]), 0).mean

    paths[1].write_bytes(paths[1].read_bytes()[:-100])
    reported = [replace(recipe, model=replace(MODEL, reporting_rate=0.5)) for recipe in recipes]
    assert cache.emulators(recipes + reported) == paths + paths
    assert cache.usage == {"computed": 3, "reused": 1}
    cache.load_emulator.cache_clear()
    after = cache.load_emulator(paths[1]).predict(np.array([0.4, 0.07]), 0).mean
    np.testing.assert_array_equal(after, before)  # whichever other ranks were built with it


def test_emulators_share_their_solves_only_if_they_differ_in_rank_alone(monkeypatch):
    passes = []
    monkeypatch.setattr(cache, "_build", lambda missing: passes.append(list(missing.values())))
    design = latin_hypercube([(0.3, 0.5), (0.05, 0.1)], 40, sources=[0], seed=1)
    base = cache.Recipe(
        model=MODEL, times=np.arange(6.0), design=design, ranks=Ranks(), neighbours=5
    )
    euler, ranked = replace(base, solver=Solver("euler", 0.1)), replace(base, ranks=Ranks(3))
    assert len(set(cache.emulators([base, euler, ranked]))) == 3
    assert passes == [[base, ranked], [euler]]

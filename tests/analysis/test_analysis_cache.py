"""The cache gives back what was computed, and only while its inputs and code are unchanged."""

import ast
import importlib
import sys
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
import runtime
from common import cache
from common import run as running
from common.flags import parse
from common.run import Recipe, Run, Sizes
from hypothesis import given, settings
from hypothesis import strategies as st
from joblib import delayed

from spatial_sir.emulator import Ranks, latin_hypercube
from spatial_sir.model import Model, lattice
from spatial_sir.process import Solver

MODEL = Model(population=np.full(4, 5000), adjacency=lattice(2, 2), eta=0.2)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SPATIAL_SIR_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["toy", f"--out={tmp_path}"])
    return Run("toy", parse("toy", None), seed=0, full=Sizes(), quick=Sizes())


CALLS = []


def mixed_result(*args):
    CALLS.append(args)
    frame = pd.DataFrame({"x": [0.1 + 0.2, np.nan], "text": ["NA", ""], "flag": [True, False]})
    return {"frame": frame, "arrays": [np.arange(6).reshape(2, 3)], "number": np.float64(1 / 3)}


def test_a_result_comes_back_exactly_and_is_computed_once(run):
    expected = mixed_result()
    CALLS.clear()
    [first] = run.parallel("a list", [delayed(mixed_result)(1)])
    again = run.parallel("a dict", {7: delayed(mixed_result)(2), "a": delayed(mixed_result)(1)})
    assert list(again) == [7, "a"] and CALLS == [(1,), (2,)]
    for result in (first, again["a"]):
        pd.testing.assert_frame_equal(result["frame"], expected["frame"], check_exact=True)
        np.testing.assert_array_equal(result["arrays"][0], expected["arrays"][0], strict=True)
        assert result["number"] == 1 / 3


@dataclass
class Record:
    values: np.ndarray
    inner: "Record | None" = None


def nested_record():
    return Record(np.arange(3), Record(np.ones(2)))


def test_a_record_comes_back_as_one_and_an_entry_can_call_nothing_else(tmp_path):
    cache.save(nested_record(), tmp_path / "entry.npz")
    result = cache.load(tmp_path / "entry.npz")
    assert (type(result), type(result.inner), result.inner.inner) == (Record, Record, None)
    assert result.inner.values.tolist() == [1, 1]
    cache.save({"__record__": ["builtins", "dict"]}, tmp_path / "entry.npz")
    with pytest.raises(ValueError, match="not a record"):
        cache.load(tmp_path / "entry.npz")


def test_any_change_of_input_is_another_entry(monkeypatch):
    first = cache.entry(mixed_result, MODEL, 1)
    assert cache.entry(mixed_result, replace(MODEL), 1) == first  # an equal copy
    changes = [{"eta": 0.21}, {"source": 1}, {"adjacency": lattice(1, 4)}, {"reporting_rate": 0.5}]
    others = [cache.entry(mixed_result, replace(MODEL, **change), 1) for change in changes]
    others.append(cache.entry(mixed_result, MODEL, 2))
    monkeypatch.setitem(cache.VERSIONS, "numpy", "another")
    others.append(cache.entry(mixed_result, MODEL, 1))
    assert len({first, *others}) == 7


NESTED = st.recursive(
    st.none() | st.integers(0, 2) | st.text("01", max_size=2),
    lambda inner: st.lists(inner, max_size=3),
    max_leaves=4,
)


@settings(derandomize=True, deadline=None)
@given(st.lists(NESTED, min_size=2, max_size=20, unique_by=repr))
def test_different_arguments_never_share_a_key(values):
    assert len({cache.named("name", value) for value in values}) == len(values)


@pytest.mark.parametrize("value", [object(), np.array([None]), runtime.ROOT / "README.md"])
def test_an_argument_that_cannot_be_identified_by_content_is_refused(value):
    with pytest.raises(TypeError):
        cache.entry(mixed_result, value)


def test_a_truncated_entry_is_computed_again(run, folder):
    run.parallel("stage", [delayed(mixed_result)()])
    [entry] = folder.glob("mixed_result/*.npz")
    whole = entry.read_bytes()
    for length in (0, 10, len(whole) // 2, len(whole) - 1):
        entry.write_bytes(whole[:length])
        assert run.parallel("stage", [delayed(mixed_result)()])[0]["number"] == 1 / 3


def test_an_entry_with_any_bit_changed_is_right_or_is_computed_again(tmp_path):
    path = tmp_path / "entry.npz"
    cache.save({"values": np.arange(3)}, path)
    whole, damaged = path.read_bytes(), 0
    for place in range(len(whole)):
        changed = bytearray(whole)
        changed[place] ^= 1 << place % 8
        path.write_bytes(changed)
        if cache.is_whole(path):
            assert cache.load(path)["values"].tolist() == [0, 1, 2]
        else:
            damaged += 1
    assert damaged > len(whole) / 2


def test_editing_a_computation_or_what_it_imports_makes_its_entries_stale(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(runtime, "ANALYSIS", tmp_path.resolve())
    (tmp_path / "toy_fit.py").write_text("import toy_helper\ndef fit(): return 1\n")
    (tmp_path / "toy_helper.py").touch()

    def entry_after(module, line):
        with (tmp_path / f"{module}.py").open("a") as file:
            file.write(f"{line}\n")
        for name in ("toy_fit", "toy_helper"):  # as in a new process
            monkeypatch.delitem(sys.modules, name, raising=False)
        return cache.entry(importlib.import_module("toy_fit").fit)

    first = entry_after("toy_plot", "edited = True")
    assert entry_after("toy_plot", "again = True") == entry_after("toy_fit", "# Note.") == first
    edited = [entry_after(module, "edited = True") for module in ("toy_helper", "toy_fit")]
    assert len({first, *edited}) == 3


def test_the_analysis_imports_nothing_private():
    names = [
        f"{node.module}.{alias.name}"
        for file in runtime.ANALYSIS.rglob("*.py")
        for node in ast.walk(ast.parse(file.read_bytes()))
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
    ]
    assert "spatial_sir.model.Model" in names
    assert [name for name in names if "._" in name] == []


def recipes(**changes):
    design = latin_hypercube([(0.3, 0.5), (0.05, 0.1)], 40, sources=[0], seed=1)
    base = Recipe(model=MODEL, times=np.arange(6.0), design=design, ranks=Ranks(), neighbours=10)
    return {"base": base} | {name: replace(base, **change) for name, change in changes.items()}


def test_only_missing_or_damaged_emulators_are_built(run):
    reported = {"model": replace(MODEL, reporting_rate=0.5)}
    wanted = recipes(ranked={"ranks": Ranks(4, 3, 2, 2)}, reported=reported)
    paths = run.emulators("first", wanted)
    assert paths["reported"] == paths["base"]
    before = cache.load_emulator(paths["ranked"]).predict(np.array([0.4, 0.07]), 0).mean

    paths["ranked"].write_bytes(paths["ranked"].read_bytes()[:-100])
    assert run.emulators("second", wanted) == paths
    assert [stage.computed for stage in run.stages.values()] == [2, 3]  # the cost adds up
    cache.load_emulator.cache_clear()
    after = cache.load_emulator(paths["ranked"]).predict(np.array([0.4, 0.07]), 0).mean
    np.testing.assert_array_equal(after, before)  # whichever other ranks were built with it


def test_emulators_share_their_solves_only_if_they_differ_in_rank_alone(run, monkeypatch):
    groups = []
    monkeypatch.setattr(running, "build", groups.append)
    wanted = recipes(euler={"solver": Solver("euler", 0.1)}, ranked={"ranks": Ranks(3)})
    assert len(set(run.emulators("emulators", wanted).values())) == 3
    assert groups == [[wanted["base"], wanted["ranked"]], [wanted["euler"]]]

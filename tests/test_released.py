"""Every released name is still in its place, and still takes the calls that it took."""

import inspect
from pkgutil import resolve_name

import pytest
from locations import ROOT, TOOL

PORTIONS = [folder for folder in (ROOT, TOOL) if folder.is_dir()]
LISTS = [folder / "tests" / "data" / "released_names.txt" for folder in PORTIONS]
RELEASED = [line for names in LISTS for line in names.read_text().splitlines()]


@pytest.mark.parametrize("line", RELEASED, ids=lambda line: line.split()[0])
def test_a_released_name_imports_and_takes_its_arguments(line):
    name, *arguments = line.split()
    found = resolve_name(name)
    if arguments:
        signature = inspect.signature(found)
        positional = [a.rstrip("=") for a in arguments if not a.startswith("*")]
        assert list(signature.parameters)[: len(positional)] == positional
        signature.bind(*positional, **{a.strip("*="): 0 for a in arguments if a.startswith("*")})
        signature.bind(**{a.lstrip("*"): 0 for a in arguments if not a.endswith("=")})

"""Every released name is still in its place, and still takes the calls that it took."""

import inspect
from pathlib import Path
from pkgutil import resolve_name

import pytest

RELEASED = (Path(__file__).parent / "data" / "released_names.txt").read_text().splitlines()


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

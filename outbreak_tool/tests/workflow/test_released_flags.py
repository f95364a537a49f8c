"""Every released flag, and every keyword that the verbs pass on unseen, is still taken."""

import inspect
import re

import pytest
from locations import TOOL
from test_cli import run

import spatial_sir
from spatial_sir.workflow.fits.settings import Settings

DATA = TOOL / "tests" / "data"
FLAGS = [line.split() for line in (DATA / "released_flags.txt").read_text().splitlines()]


@pytest.mark.parametrize("words", FLAGS, ids=lambda words: words[0])
def test_a_verb_has_its_released_flags(words):
    verb, *flags = words
    entries = re.findall(r"^  (--\S+(?: --\S+)?)", run(verb, "--help")[1], re.M)
    assert set(flags) <= set(" ".join(entries).replace(",", "").split())


@pytest.mark.parametrize("verb", ["fit", "backtest"])
def test_a_verb_takes_its_released_keywords(verb):
    """Its signature ends in `**settings`, which any keyword satisfies."""
    lines = re.findall(rf"^spatial_sir:{verb} .*", (DATA / "released_names.txt").read_text(), re.M)
    released = set(re.findall(r"\*(\w+)", " ".join(lines)))
    takers = getattr(spatial_sir, verb), Settings
    taken = {name for taker in takers for name in inspect.signature(taker).parameters}
    assert "delay" in released and released <= taken

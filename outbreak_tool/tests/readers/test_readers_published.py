"""Publishers' own files, read with flags only, against tidy tables prepared separately."""

import argparse
import shlex

import numpy as np
import pandas as pd
import pytest
from locations import SHARED
from numpy.testing import assert_array_equal

from spatial_sir.readers import InputError
from spatial_sir.readers.arguments import add_arguments, outbreak_from

OUTBREAKS = SHARED / "outbreaks"
pytestmark = pytest.mark.skipif(not OUTBREAKS.is_dir(), reason="../shared/outbreaks is absent")

ITALY = "raw/dpc-covid19-ita-regioni.csv --weekly"
HAITI = "raw/haiti-data-from-2010-10-to-2019-01.csv"
COMMANDS = {
    "covid_italy_2020": f"{ITALY} --negatives zero --until 2020-06-28 --areas areas.geojson",
    "cholera_haiti_2010": f"{HAITI} --until 2011-04-16 --areas raw/hti.json "
    '--rename "L\'Artibonite=Artibonite"',
    "flu_bybw_2007": "raw/counts_flu_BYBW.txt --edges raw/neighbourhood_BYBW.txt "
    "--since 309 --until 332 --first-date 2006-12-04",
}


@pytest.fixture
def read(monkeypatch):
    def read(folder, command):
        monkeypatch.chdir(OUTBREAKS / folder)
        parser = argparse.ArgumentParser()
        add_arguments(parser)
        return outbreak_from(parser.parse_args(shlex.split(f"--sites sites.csv {command}")))

    return read


@pytest.mark.parametrize("folder", COMMANDS)
def test_raw_files_equal_the_tidy_ones(read, folder):
    outbreak = read(folder, COMMANDS[folder])
    tidy = pd.read_csv("counts.csv").pivot(index="time", columns="site", values="count")
    assert_array_equal(outbreak.counts, tidy[list(outbreak.sites)])
    assert list(outbreak.times.astype(str)) == list(tidy.index)
    pairs = np.array(outbreak.sites)[np.argwhere(outbreak.adjacency.toarray())]
    assert set(map(frozenset, pairs)) == set(map(frozenset, pd.read_csv("edges.csv").to_numpy()))


def test_italy_names_its_negative_weeks(read):
    with pytest.raises(InputError, match=r"Basilicata at 2020-05-04 \(-1.*Campania.*\(-217"):
        read("covid_italy_2020", f"{ITALY} --edges edges.csv")


def test_italy_from_running_totals_by_province_and_populations_by_age(read):
    outbreak = read(
        "covid_italy_2020",
        "raw/dpc-covid19-ita-province.csv --duplicates sum --cumulative --weekly --negatives zero "
        "--edges edges.csv --sites raw/popolazione-istat-regione-range.csv --sum-population "
        "--population-column totale_generale "
        "--rename 'P.A. Bolzano=Bolzano' --rename 'P.A. Trento=Trento'",
    )
    raw = pd.read_csv("raw/dpc-covid19-ita-province.csv")
    last = raw.query("denominazione_regione == 'Lombardia' and data.str.startswith('2020-06-28')")
    assert outbreak.counts[:, outbreak.site_index("Lombardia")].sum() == last["totale_casi"].sum()
    assert sorted(outbreak.population) == sorted(pd.read_csv("sites.csv")["population"])
    assert set(outbreak.islands) == {"Sardegna", "Sicilia"}


def test_the_flusight_files_as_published(monkeypatch):
    monkeypatch.chdir(OUTBREAKS / "flu_us_2024" / "raw")
    add_arguments(parser := argparse.ArgumentParser())

    def read(flags):
        command = f"target-hospital-admissions_2025-01-11.csv --sites locations.csv {flags}"
        return outbreak_from(parser.parse_args(shlex.split(command)), links_optional=True)

    with pytest.raises(InputError, match=r"(?s)'US' is .*the sum of.*--ignore US.*--total US"):
        read("")
    assert read("--total US").dates_may_be_ends
    outbreak = read("--total US --dates-mark end")
    raw = pd.read_csv("target-hospital-admissions_2025-01-11.csv")
    raw = raw.pivot(index="date", columns="location_name", values="value").drop(columns="US")
    assert_array_equal(outbreak.counts, raw[list(outbreak.sites)])
    assert (len(outbreak.sites), str(outbreak.times[-1].date())) == (52, "2025-01-05")


def test_haiti_has_four_absent_weeks(read):
    outbreak = read("cholera_haiti_2010", f"{HAITI} --edges edges.csv")
    assert np.isnan(outbreak.counts).sum() == 4 * len(outbreak.sites)

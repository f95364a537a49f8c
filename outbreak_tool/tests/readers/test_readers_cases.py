"""The made-up files in data/inputs, each read by its command, against what should happen."""

import argparse
import re
import shlex
import shutil
from datetime import date, timedelta
from pathlib import Path

import pandas as pd
import pytest

from spatial_sir.readers import InputError
from spatial_sir.readers.arguments import add_arguments, outbreak_from

CASES = Path(__file__).parents[1] / "data" / "inputs"
CHAIN = "Alder-Birch Birch-Cedar Cedar-Dunmore"
PAIRS = {
    "adjacency-blank-continuation": "Alder-Birch Alder-Cedar Birch-Cedar Birch-Dunmore "
    "Cedar-Dunmore",
    "commuting-flows": "Alder-Birch Birch-Alder Birch-Cedar Cedar-Birch Cedar-Dunmore "
    "Dunmore-Cedar",
    "over-6000-labels": "Alder-Birch",
    "one-site": "",
    **dict.fromkeys(
        (
            "monthly-periods",
            "population-repeated-by-week",
            "rolling-seven-day-sums",
            "week-label-beside-end-date",
            "year-to-date-totals",
        ),
        "Alder-Birch Birch-Cedar",
    ),
}
REFUSED = {
    "all-ages-row-summed": r"line 4, column 'age_group': '00\+' includes.*twice.*--where",
    "national-row": "'Freedonia' is the sum of Alder.*--ignore Freedonia",
    "spreadsheet-mangled-dates": "mix forms, with a gap of 19 years",
    "very-wide-file": "20000 time steps.*limit is 1000",
}
SAID = {
    "calendar-year-with-week-1": "5 intervals, starting 2019-12-09.*took week 1 of 2019",
    "commuting-flows": "3 pairs, in 6 directed links",
    "epiweek-is-sunday": "Missing: +0 .*from Sunday.*--week-start",
    "monthly-periods": "1 calendar month",
    "one-site": "Sites: +1, with 900,000 people",
    "population-repeated-by-week": "3, with 3,950,000 people",
    "multi-layer-gpkg": "layer 'level_1'",
    "over-6000-labels": "18,006 read, 6 used, 18,000 left out.*many rows were left out",
    "saturday-date": "starting 2024-01-13.*Saturdays.*--dates-mark end",
    "sliver-gap": "hairline gap.*Birch and Cedar",
}


def write_large_files(case):
    if case == "over-6000-labels":
        places = ["Alder", *(f"Hamlet{i}" for i in range(6000)), "Birch"]
        weeks = {"2024-01-01": 4, "2024-01-08": 9, "2024-01-15": 2}
        rows = (f"{place},{day},{n}\n" for day, n in weeks.items() for place in places)
        Path("counts.csv").write_text("site,time,count\n" + "".join(rows))
    if case == "very-wide-file":
        days = ",".join(str(date(1970, 1, 5) + timedelta(i)) for i in range(20000))
        counts = ",".join(str(i % 5) for i in range(20000))
        Path("counts.csv").write_text(f"site,{days}\nAlder,{counts}\nBirch,{counts}\n")
    if case == "multi-layer-gpkg":
        import geopandas

        districts = geopandas.read_file(CASES / "sliver-gap" / "areas.geojson")
        districts.dissolve().assign(name="Freedonia").to_file("areas.gpkg", layer="level_0")
        districts.to_file("areas.gpkg", layer="level_1")


@pytest.fixture
def run(tmp_path, monkeypatch):
    def run(case, change=lambda command: command):
        monkeypatch.chdir(shutil.copytree(CASES / case, tmp_path / case))
        write_large_files(case)
        parser = argparse.ArgumentParser()
        add_arguments(parser)
        command = change(Path("command.txt").read_text())
        return outbreak_from(parser.parse_args(shlex.split(command)[2:]))

    return run


def assert_tidy_is(outbreak, path):
    tidy = outbreak.tidy().astype(str)
    expected = pd.read_csv(path, dtype=str)
    assert sorted(tidy.itertuples(index=False)) == sorted(expected.itertuples(index=False))


@pytest.mark.parametrize("case", sorted(p.parent.name for p in CASES.glob("*/command.txt")))
def test_each_case_does_as_expected(run, case):
    if case in REFUSED:
        with pytest.raises(InputError, match=REFUSED[case]):
            run(case)
        return
    outbreak = run(case)
    if Path("expected.csv").exists():
        assert_tidy_is(outbreak, "expected.csv")
    else:
        assert outbreak.counts.sum(axis=0).tolist() == [51, 38, 43, 23]
    edges = outbreak.tidy_edges()
    assert " ".join(edges["site_a"] + "-" + edges["site_b"]) == PAIRS.get(case, CHAIN)
    assert re.search(SAID.get(case, "Islands: +none"), outbreak.describe(), re.DOTALL)


@pytest.mark.parametrize(
    ("case", "flag"), [("blank-means-zero", "--zero ''"), ("dash-means-zero", "--zero -")]
)
def test_without_zero_a_note_names_the_flag(run, case, flag):
    outbreak = run(case, lambda command: command.replace(flag, ""))
    assert outbreak.tidy()["count"].isna().sum() == 4
    assert f"give {flag}." in outbreak.describe()


def test_rolling_sums_stop_without_the_flag(run):
    with pytest.raises(InputError, match="give --rolling 7"):
        run("rolling-seven-day-sums", lambda command: command.replace("--rolling 7", ""))


def test_the_remedy_for_an_all_ages_row_works(run):
    outbreak = run("all-ages-row-summed", lambda command: f"{command} --where age_group=00+")
    assert_tidy_is(outbreak, "expected.csv")


def test_the_remedy_for_a_national_row_works(run):
    outbreak = run("national-row", lambda command: f"{command} --ignore Freedonia")
    assert (outbreak.counts.sum(), outbreak.population.sum()) == (155, 205_000)

"""The made-up files in data/inputs, each read by its command, against what should happen."""

import argparse
import re
import shlex
import shutil
from datetime import date, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from shire import offers

from spatial_sir.readers import InputError
from spatial_sir.readers.arguments import add_arguments, outbreak_from

CASES = Path(__file__).parents[1] / "data" / "inputs"
PAIRS = {
    "adjacency-blank-continuation": "Alder-Birch Alder-Cedar Birch-Cedar Birch-Dunmore "
    "Cedar-Dunmore",
    "commuting-flows": "Alder-Birch Birch-Alder Birch-Cedar Cedar-Birch Cedar-Dunmore "
    "Dunmore-Cedar",
}
REFUSED = {
    "all-ages-row-summed": "line 4, column 'age_group': this row is the total of others",
    "age-code-zero-is-total": "column 'age_class': this row is the total of others",
    "discarded-cases": "434 of 'discarded'",
    "national-row": "'Freedonia' is the sum of Alder",
    "only-wrong-site-columns-offered": "'entidad_res', 'municipio_res', 'municipio_notif' could",
    "row-numbers-blamed": "They differ in column 'sex'",
    "spreadsheet-mangled-dates": "gap of 19 years",
    "tables-stacked-by-disease": "'Influenza', 'Mumps', 'Chickenpox'",
    "totals-with-small-corrections": "look cumulative",
    "very-wide-file": "20000 time steps.*limit is 1000",
}
# Every remedy that each case prints. First those that are right for it; then those that answer
# another "if", with their cases.
REMEDIES = {
    "all-ages-row-summed": (["--where age_group=00+"], {}),
    "age-code-zero-is-total": (["--where age_class=0"], {}),
    "discarded-cases": (["--where status=confirmed"], {}),
    "national-row": (["--ignore Freedonia", "--total Freedonia"], {}),
    "only-wrong-site-columns-offered": (
        ["--site-column entidad_res"],
        {"--site-column municipio_res": 235, "--site-column municipio_notif": 225},
    ),
    "row-numbers-blamed": (["--duplicates sum"], {}),
    "tables-stacked-by-disease": (
        ["--where title=Influenza"],
        {"--where title=Mumps": 397, "--where title=Chickenpox": 1086},
    ),
    "totals-with-small-corrections": (
        ["--cumulative --negatives zero"],
        {"--cumulative --negatives missing": 1891, "--no-cumulative": 30143},
    ),
}
SAID = {
    "calendar-year-with-week-1": "5 intervals, starting 2019-12-09.*took week 1 of 2019",
    "commuting-flows": "3 pairs, in 6 directed links",
    "epiweek-is-sunday": "Missing: +0 .*from Sunday.*--week-start",
    "monthly-periods": "1 calendar month",
    "one-site": "Sites: +1, with 900,000 people",
    "population-repeated-by-week": "3, with 3,950,000 people",
    "multi-layer-gpkg": "layer 'level_1'",
    "over-6000-labels": "30 used, 90,000 left out.*18,006 read, 6 used, 18,000 left out",
    "saturday-date": "starting 2024-01-13.*Saturdays.*--dates-mark end",
    "totals-at-uneven-dates": "14,053 cases in the file, 14,053 used.*shared evenly",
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
        monkeypatch.chdir(shutil.copytree(CASES / case, tmp_path / case, dirs_exist_ok=True))
        write_large_files(case)
        parser = argparse.ArgumentParser()
        add_arguments(parser)
        command = change(Path("command.txt").read_text())
        return outbreak_from(parser.parse_args(shlex.split(command)[2:]))

    return run


def assert_is_expected(outbreak, case):
    if not Path("expected.csv").exists():
        assert outbreak.counts.sum(axis=0).tolist() == [51, 38, 43, 23]
        return
    tidy, expected = outbreak.tidy(), pd.read_csv("expected.csv", dtype={"site": str, "time": str})
    if case == "totals-at-uneven-dates":  # the totals do not say how some weeks divide
        tidy, expected = (t.groupby("site")["count"].sum().reset_index() for t in (tidy, expected))
    assert sorted(tidy.astype(str).values.tolist()) == sorted(expected.astype(str).values.tolist())


@pytest.mark.parametrize("case", sorted(p.parent.name for p in CASES.glob("*/command.txt")))
def test_each_case_does_as_expected(run, case):
    if case in REFUSED:
        with pytest.raises(InputError, match=REFUSED[case]) as stop:
            run(case)
        assert bool(offers(stop.value)) == (case in REMEDIES)
        return
    outbreak = run(case)
    assert_is_expected(outbreak, case)
    edges, chain = outbreak.tidy_edges(), " ".join(map("-".join, pairwise(outbreak.sites)))
    assert " ".join(edges["site_a"] + "-" + edges["site_b"]) == PAIRS.get(case, chain)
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


@pytest.mark.parametrize("case", REMEDIES)
def test_every_remedy_that_a_case_prints_gives_what_it_says(run, case):
    with pytest.raises(InputError) as stop:
        run(case)
    right, others = REMEDIES[case]
    assert offers(stop.value) == [*right, *others]
    for flags in offers(stop.value):
        outbreak = run(case, lambda command, flags=flags: f"{command} {flags}")
        assert str(outbreak.balance) in str(stop.value).partition(f"{flags}\n")[2].split("\n")[0]
        if flags in right:
            assert_is_expected(outbreak, case)
        else:
            assert np.nansum(outbreak.counts) == others[flags]

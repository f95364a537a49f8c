"""Counts as they stood on each date, against a plain reading of the same rows."""

import io
import pickle
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
import shire
from locations import SHARED
from numpy.testing import assert_array_equal
from shire import COUNTS, MONDAY, NAMES, SITES, long

from spatial_sir.readers import InputError, ReadOptions, read_outbreak

OUTBREAKS = SHARED / "outbreaks"
AS_OF = {"as_of_column": "as_of"}


@pytest.fixture
def read(tmp_path):
    return shire.reader(tmp_path)


def cases(seed=0, size=900):
    """A list of cases over five weeks, each reported up to nine days later."""
    rng = np.random.default_rng(seed)
    onset = pd.Timestamp(MONDAY) + pd.to_timedelta(rng.integers(0, 35, size), "D")
    report = onset + pd.to_timedelta(rng.integers(0, 10, size), "D")
    return pd.DataFrame({"site": rng.choice(NAMES, size), "time": onset, "as_of": report})


def snapshots(cumulative=False):
    """The daily counts of `cases`, whole, as they stood on every third day."""
    listed, tables = cases(), []
    for day in pd.date_range("2024-01-02", "2024-02-16", freq="3D"):
        known = listed[listed["as_of"] <= day]
        days = pd.date_range(MONDAY, min(day, listed["time"].max()), name="time")
        counts = pd.crosstab(known["time"], known["site"]).reindex(days, columns=NAMES).fillna(0)
        counts = counts.cumsum() if cumulative else counts
        tables.append(counts.stack().rename("count").reset_index().assign(as_of=day))
    return pd.concat(tables, ignore_index=True)


def assert_same(one, other):
    assert_array_equal(one.counts, other.counts)
    assert list(one.times) == list(other.times)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weekly": True},
        {"since": "2024-01-08", "until": "2024-01-24"},
        {"cumulative": True, "since": "2024-01-04"},
        {"cumulative": True, "weekly": True, "since": "2024-01-08"},
        {"absent": "zero"},
    ],
    ids=str,
)
def test_each_version_is_what_its_own_rows_give(read, options):
    whole = snapshots(options.get("cumulative"))
    whole = whole[whole["count"] > 0] if "absent" in options else whole
    changed = whole[whole.groupby(["site", "time"])["count"].diff() != 0]
    outbreak = read(changed.sample(frac=1, random_state=0), **AS_OF, **options)
    assert_same(outbreak, read(whole, **AS_OF, **options))
    for day in ("2024-01-17", "2024-01-29", "2024-02-16"):
        alone = read(whole[whole["as_of"] == day].drop(columns="as_of"), **options)
        assert_same(outbreak.as_of(day), alone)
        assert_same(read(changed, **AS_OF, as_of=day, **options), alone)
        assert np.isnan(outbreak.versions.counts_on(day)[len(alone.times) :]).all()
        assert outbreak.as_of(day).versions.dates[-1] <= np.datetime64(day)


@pytest.mark.parametrize("weekly", [False, True])
def test_a_list_of_cases_has_zeros_up_to_each_date_of_report(read, weekly):
    listed = cases()
    outbreak = read(listed, **AS_OF, weekly=weekly)
    assert (np.diff(outbreak.versions.dates).astype(int) == 1).all()
    added = listed.value_counts().rename("n").reset_index()
    for day in ("2024-01-17", "2024-02-08"):
        known = listed[listed["as_of"] <= day].drop(columns="as_of")
        alone = read(known, weekly=weekly, until=day)
        assert_same(outbreak.as_of(day), alone)
        assert_same(read(listed, **AS_OF, as_of=day, weekly=weekly), alone)
        options = {"layout": "cases", "count_column": "n", "weekly": weekly}
        assert_same(read(added, **AS_OF, as_of=day, **options), alone)
    with pytest.raises(
        InputError, match=r"(?s)fall steeply from version to version.*--layout cases"
    ):
        read(added, **AS_OF)


def test_wide_tables_have_versions_too(read):
    whole = snapshots()
    expected = read(whole, **AS_OF).as_of("2024-01-20")
    for down, across in (("time", "site"), ("site", "time")):
        wide = whole.pivot(index=["as_of", down], columns=across, values="count").reset_index()
        assert_same(read(wide, **AS_OF).as_of("2024-01-20"), expected)


FIRST = long("site,time,as_of,count", "{site},{time},2024-02-05,{n}")


def test_an_empty_count_withdraws_and_a_cut_outbreak_keeps_its_versions(read):
    later = "Alder,2024-01-08,2024-02-12,\nAlder,2024-01-08,2024-02-19,7\n"
    outbreak = read(FIRST + later, **AS_OF)
    assert outbreak.versions.dates.dtype == "datetime64[D]"
    cut = replace(outbreak, counts=outbreak.counts[1:3], times=outbreak.times[1:3])
    cut = pickle.loads(pickle.dumps(cut))  # as on the way to a worker
    days = [date(2024, 2, 4) + timedelta(weeks=k) for k in range(4)]
    assert_array_equal([cut.versions.counts_on(day)[0, 0] for day in days], [np.nan, 9, np.nan, 7])
    assert_array_equal(cut.as_of(days[1]).counts, COUNTS[1:3])
    with pytest.raises(InputError, match="No count had been published"):
        cut.as_of(days[0])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (FIRST + "Alder,2024-01-08,2024-02-12,7\n", {}, "duplicate.*give --as-of-column as_of"),
        (FIRST + "Alder,2024-01-08,2024-02-05,7\n", AS_OF, "duplicate.*line 22"),
        (FIRST + "Alder,2024-01-08,2024-01-07,7\n", AS_OF, "line 22.*dated before its interval"),
        (FIRST + "Alder,2024-01-08,soon,7\n", AS_OF, "line 22, column 'as_of'"),
        (FIRST + "Alder,2024-01-08,,7\n", AS_OF, "missing in line 22"),
        (FIRST, AS_OF | {"as_of": "2024-01-01"}, "first version is of 2024-02-05"),
        (FIRST, {"as_of": "2024-03-01"}, "needs --as-of-column"),
        (FIRST, {"as_of_column": "count"}, "no column of counts|is not a date"),
        (
            FIRST + "Alder,2024-01-08,2024-02-05,1\nAlder,2024-01-08,2024-02-12,2\n",
            AS_OF | {"duplicates": "sum"},
            "line 23.*fewer rows",
        ),
    ],
    ids=range(9),
)
def test_bad_versions_name_their_cause(read, text, options, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        read(text, **options)


def test_a_total_is_no_site_and_groups_are_read(read):
    sites = SITES.replace("\n", ",north\n").replace("population,north", "population,state")
    text = long() + "Shire,2024-01-01,3\n"
    for total in ("Shire", "SH"):
        outbreak = read(text, sites + "Shire,SH,,\n", total=total, group_column="state")
        assert_array_equal(outbreak.counts, COUNTS)
        assert (outbreak.total, outbreak.groups) == (total, ("north",) * 4)
    assert_array_equal(read(text, total="Shire").counts, COUNTS)
    with pytest.raises(InputError, match="line 6, column 'state': every site needs one group"):
        read(text, sites + "Shire,SH,9,\n", group_column="state")


@pytest.mark.skipif(not OUTBREAKS.is_dir(), reason="../shared/outbreaks is absent")
@pytest.mark.parametrize(
    "name", ["covid_germany_2021", "covid_us_2024", "flu_us_2023", "flu_us_2024"]
)
def test_published_versions(name):
    folder = OUTBREAKS / name
    files = folder / "versions.csv.gz", folder / "sites.csv"
    outbreak = read_outbreak(*files, links_optional=True, options=ReadOptions(**AS_OF))
    rows = pd.read_csv(files[0]).sort_values("as_of")
    for day in outbreak.versions.dates[[5, len(outbreak.versions.dates) // 2, -1]]:
        stood = rows[rows["as_of"] <= str(day)].drop_duplicates(["site", "time"], keep="last")
        table = stood.pivot(index="time", columns="site", values="count").clip(lower=0)
        table = table.reindex(outbreak.times.astype(str), columns=outbreak.sites)
        assert_array_equal(outbreak.versions.counts_on(day), table)
    assert_array_equal(outbreak.counts, table)


@pytest.mark.parametrize("options", [{}, {"weekly": True}, {"cumulative": True, "weekly": True}])
def test_the_tests_done_follow_the_counts(read, options):
    table = snapshots("cumulative" in options).eval("tested = 3 * count")
    outbreak = read(table, tests_column="tested", **AS_OF, **options)
    cut = replace(outbreak, counts=outbreak.counts[1:3], times=outbreak.times[1:3])
    for each in (outbreak, outbreak.as_of("2024-01-20"), cut, cut.as_of("2024-01-20")):
        assert_array_equal(each.tests, 3 * each.counts)


def test_tests_may_be_unknown_and_need_a_long_table(read):
    counts = long("site,time,count,tests", "{site},{time},{n},50").replace(",21,50", ",21,")
    tests = read(counts, tests_column="tests").tests
    assert np.isnan(tests[2, 0]) and np.nansum(tests) == 19 * 50
    assert read(counts).tests is None
    with pytest.raises(InputError, match="needs a row for each site and time"):
        read(shire.sites_across(), tests_column="tests")


def test_what_changes_with_time_is_no_covariate_of_a_site():
    table = pd.read_csv(io.StringIO(long("site,time,count,pop,rain", "{site},{time},{n},900,{a}")))
    with pytest.raises(InputError, match=r"'rain'.*rows of Alder.*--time-covariates"):
        read_outbreak(table, table, covariates="rain", links_optional=True)

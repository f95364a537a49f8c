"""Months, rolling sums, totals that restart, and dates that end their weeks."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
import shire
from numpy.testing import assert_array_equal
from shire import COUNTS, MONDAY, NAMES, SUNDAY, long, sites_across, times_across, weeks

from spatial_sir.readers import InputError
from spatial_sir.readers.counts.overlaps import are_rolling

MONTHS = pd.date_range("2023-10-01", periods=5, freq="MS")
SPANISH = ["octubre", "noviembre", "diciembre", "enero", "febrero"]
FRENCH = ["oct.", "nov.", "déc.", "janv.", "févr."]


@pytest.fixture
def read(tmp_path):
    return shire.reader(tmp_path)


def months(form):
    ends = MONTHS + pd.offsets.MonthEnd()
    named = zip(MONTHS, ends, SPANISH, FRENCH, strict=True)
    return [form.format(m, end=end, es=es, fr=fr) for m, end, es, fr in named]


def assert_is_monthly(outbreak):
    assert_array_equal(outbreak.counts, COUNTS)
    assert outbreak.monthly and list(outbreak.times) == list(MONTHS)


@pytest.mark.parametrize(
    "form",
    [
        *("{:%Y-%m}", "{:%Y/%m}", "{:%m/%Y}", "{0.month}.{0.year}", "{:%Y%m}", "{:%YM%m}"),
        *("{:%b %Y}", "{:%B %Y}", "{:%b-%y}", "{:%Y %b}", "{:%b%Y}", "{0.year}年{0.month}月"),
        *("{es} de {0.year}", "{fr} {0.year}", "{:%Y-%m-%d}", "{:%Y-%m-15}", "{end:%d/%m/%Y}"),
        "{:%Y-%m-%d} - {end:%Y-%m-%d}",
    ],
)
def test_spellings_of_months_serve_as_rows_and_as_headings(read, form):
    assert_is_monthly(read(long("site,period,cases", times=months(form))))
    assert_is_monthly(read(sites_across(corner="month", times=months(form))))
    assert_is_monthly(read(times_across(months(form))))


BY_YEAR = "site,year,Jan,Feb,Mar,Oct,Nov,Dec,Total\n" + "".join(
    "{0},2023,,,,{1},{2},{3},9\n{0},2024,{4},{5},,,,,9\n".format(name, *counts)
    for name, counts in zip(NAMES, COUNTS.T, strict=True)
)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (long("site,year,month,cases", times=months("{0.year},{0.month}")), {}),
        (long("site,Month,Year,cases", times=months("{0:%B},{0.year}")), {}),
        (long("site,año,mes,casos", times=months("{0.year},{es}")), {}),
        (long("site,year,period,cases", times=months("{0.year},{0:%b}")), {}),
        (
            long("site,y,month,cases", times=months("{0.year},{0.month}")),
            {"time_column": "month", "year_column": "y"},
        ),
        (times_across(months("cases_{:%b_%Y}")), {}),
        (times_across(months("cases {:%Y-%m}")), {}),
        (long("site,when,cases", "{site},{time},{n}.0", months("{:%Y-%m}")), {}),
        (BY_YEAR, {"since": "2023-10"}),
        (
            long(
                "Data,Period,Organisation unit,Value",
                "Malaria,{time},{site},{n}",
                months("{:%B %Y}"),
            ),
            {},
        ),
        (pd.DataFrame(COUNTS, MONTHS.to_period("M"), NAMES), {}),
    ],
    ids=range(11),
)
def test_other_tables_of_months(read, text, options):
    assert_is_monthly(read(text, **options))


def test_months_are_windowed_and_continued_by_the_calendar(read):
    text = long(times=months("{:%Y-%m}"))
    outbreak = read(text, since="Nov 2023", until="2024-01-31")
    assert_array_equal(outbreak.counts, COUNTS[1:4])
    assert list(outbreak.lengths) == [30, 31, 31]
    assert list(outbreak.future_times(2).astype(str)) == ["2024-02-01", "2024-03-01"]
    assert_is_monthly(read(outbreak := read(text).tidy()))
    assert np.isnan(read(outbreak[outbreak["time"] != MONTHS[2]]).counts[2]).all()
    with pytest.raises(InputError, match="--weekly needs dates"):
        read(text, weekly=True)


def test_what_only_looks_like_months_is_not_read_so(read):
    bare = [f"2024-0{n}" for n in range(1, 6)]
    assert "if it is a week, give --time-unit week" in read(long(times=bare)).describe()
    assert read(long(times=bare), week_start="monday").interval_days == 7
    assert read(long(times=[MONDAY + timedelta(28 * k) for k in range(5)])).interval_days == 28
    with pytest.raises(InputError, match="cannot be read"):
        read(long(times=weeks("{start:%b %d}")))


DAYS = pd.date_range(MONDAY, periods=70, name="date")
CURVE = 20 + 150 * np.exp(-(((np.arange(70) - 35) / 14) ** 2))
DAILY = pd.DataFrame(np.random.default_rng(0).poisson(CURVE[:, None], (70, 4)), DAYS, NAMES)
WEEKLY = DAILY.to_numpy().reshape(10, 7, 4).sum(axis=1)
PEOPLE = "site,population\n" + "".join(f"{name},900000\n" for name in NAMES)


def stacked(frame, heading="cases"):
    return frame.rename_axis(columns="site").stack().dropna().rename(heading).reset_index()


@pytest.mark.parametrize(
    "heading",
    ["cases", "cases_7d", "7-day cases", "Cases (last 7 days)", "rolling_cases", "Anzahl_7T"],
)
def test_rolling_sums_are_told_by_heading_or_values(read, heading):
    rows = stacked(DAILY.rolling(7).sum(), heading)
    with pytest.raises(InputError, match="give --rolling 7"):
        read(rows, PEOPLE)
    outbreak = read(rows, PEOPLE, rolling=7)
    assert_array_equal(outbreak.counts, WEEKLY)
    assert (outbreak.times[0], outbreak.interval_days) == (DAYS[0], 7)
    assert len(read(rows, PEOPLE, rolling=1).times) == 64


def test_rolling_sums_in_other_shapes(read):
    sums = DAILY.rolling(7).sum()[6:]
    with pytest.raises(InputError, match="give --rolling 7"):
        read(sums, PEOPLE, weekly=True)
    assert_array_equal(read(sums[:-3], PEOPLE, rolling=7, weekly=True).counts, WEEKLY[:-1])
    assert read(sums[:-3], PEOPLE, rolling=7).times[-1] == DAYS[-10]
    assert_array_equal(read(sums, PEOPLE, rolling=7, until=DAYS[20]).counts, WEEKLY[:3])
    both = stacked(DAILY).merge(stacked(sums, "cases_7d"), how="left")
    assert_array_equal(read(both, PEOPLE).counts, DAILY)
    assert_array_equal(read(both, PEOPLE, rolling=7, since=DAYS[6]).counts, WEEKLY)
    assert read(stacked(sums[::7], "cases_7d"), PEOPLE).interval_days == 7  # they do not overlap
    fortnights = stacked(DAILY.rolling(14).sum()[13::7], "cases_14d")
    with pytest.raises(InputError, match="give --rolling 14"):
        read(fortnights, PEOPLE)
    assert_array_equal(read(fortnights, PEOPLE, rolling=14).counts, WEEKLY[::2] + WEEKLY[1::2])
    with pytest.raises(InputError, match="averages"):
        read(stacked(sums // 7, "avg"), PEOPLE, rolling=7, count_column="avg")


@pytest.mark.parametrize("spread", [1.01, 5])
def test_daily_counts_are_seldom_taken_for_rolling_sums(spread):
    rng, found = np.random.default_rng(1), []
    for k in range(100):
        mean = CURVE[:, None] * np.tile(rng.uniform(1 - k % 2 * 0.7, 1, 7), 10)[:, None]
        daily = rng.negative_binomial(mean / (spread - 1), 1 / spread, (70, 4)).astype(float)
        sums = pd.DataFrame(daily).rolling(7).sum().to_numpy()
        found.append([are_rolling(daily, 7), are_rolling(sums, 7)])
    false, true = np.mean(found, axis=0)
    assert false == 0 and true > 0.8  # it is 0.9 or more, with a standard error of 0.03


def to_date(frame, period):
    return frame.groupby(np.asarray(period)).cumsum()


TURN = DAILY.set_axis(DAYS - pd.Timedelta(days=32))  # from Thursday 30 November
BY_WEEK = pd.DataFrame(WEEKLY, DAYS[::7] - pd.Timedelta(weeks=6), NAMES)
BY_MONTH = pd.concat([BY_WEEK] * 3).set_axis(pd.date_range("2022-01", periods=30, freq="MS"))


@pytest.mark.parametrize(
    ("new", "period"),
    [
        (TURN, TURN.index.year),
        (BY_WEEK, BY_WEEK.index.year),
        (BY_MONTH, BY_MONTH.index.year),
        (BY_MONTH, (BY_MONTH.index - pd.DateOffset(months=6)).year),
        (BY_WEEK.set_axis(DAYS[::7] + pd.Timedelta(weeks=32)), np.arange(10) > 6),
    ],
    ids=["days", "weeks", "months", "years from July", "a season"],
)
def test_totals_that_start_again_lose_nothing(read, new, period):
    outbreak = read(to_date(new, period), PEOPLE, cumulative=True)
    assert_array_equal(outbreak.counts, new)
    assert "start again" in outbreak.describe()


def test_a_restart_with_weekly_sums_gaps_and_no_flag(read):
    totals, options = to_date(TURN, TURN.index.year), {"weekly": True, "week_start": "sunday"}
    assert_array_equal(
        read(totals, PEOPLE, cumulative=True, **options).counts[1:],
        read(TURN, PEOPLE, **options).counts[1:],
    )
    with pytest.raises(InputError, match="look cumulative"):
        read(to_date(BY_MONTH, BY_MONTH.index.year), PEOPLE)
    new = BY_WEEK.copy()
    new.iloc[6, 0] = 0
    rows = stacked(to_date(new, new.index.year)).query("cases > 0")
    assert_array_equal(read(rows, PEOPLE, cumulative=True, absent="zero").counts, new)


def test_a_total_that_dips_is_no_restart_and_needs_more_than_negatives(read):
    totals = BY_WEEK.cumsum()
    totals.iloc[6] = 0
    with pytest.raises(InputError, match="empty its cell") as refusal:
        read(totals, PEOPLE, cumulative=True)
    assert "--negatives" not in str(refusal.value)
    counts = read(totals.mask(totals == 0), PEOPLE, cumulative=True).counts
    assert_array_equal(np.delete(counts, [6, 7], 0), np.delete(WEEKLY, [6, 7], 0))


@pytest.mark.parametrize(
    ("header", "form", "first"),
    [
        ("date,year_week", "{end},2024-W0{n}", MONDAY),
        ("date,label", "{end},2024W{n}", MONDAY),
        ("date,year,week", "{end},2024,{n}", MONDAY),
        ("Datum,KW", "{end:%d.%m.%Y},KW {n}", MONDAY),
        ("date,epiweek", "{end},20240{n}", SUNDAY),
        ("date,week", "{end},{n}", SUNDAY),
        ("date,week", "{start},{n}", SUNDAY),
        ("date,week", "{start},{n}", MONDAY),
        # In 2026 a Sunday ends the ISO week, and starts the MMWR week, of the same number.
        ("date,year_week", "{end},2026-W0{n}", date(2025, 12, 29)),
        ("date,mmwr_week", "{start},{n}", date(2026, 1, 4)),
    ],
)
def test_a_column_of_weeks_shows_which_day_a_date_is(read, header, form, first):
    outbreak = read(long(f"site,{header},cases", times=weeks(form, first)))
    assert list(outbreak.times.astype(str)) == weeks(first=first)
    assert not outbreak.dates_may_be_ends


def test_dates_that_nothing_explains_may_be_ends(read):
    text = long("site,date,week,cases", times=weeks("{start},{n}", date(2026, 1, 4)))
    assert read(text).dates_may_be_ends
    assert not read(text, dates_mark="start").dates_may_be_ends


def tagged(tags, row="{site},{time},{n}", times=None):
    return long(",".join("pqrs"[: tags.count("#")]) + "\n" + tags, row, times)


@pytest.mark.parametrize(
    ("text", "first"),
    [
        (tagged("#adm1,#date+end,#affected", times=weeks("{end}")), MONDAY),
        (tagged("#adm1,#date +week +end,#affected", times=weeks("{end}")), MONDAY),
        (tagged("#adm1,#date+end,#date+start,#affected", times=weeks("{end},{start}")), MONDAY),
        (tagged("#adm1,#date+epiweek,#affected", times=weeks("2024-0{n}")), SUNDAY),
        (tagged("#adm1,#date+year,#date+epiweek,#affected", times=weeks("2024,{n}")), SUNDAY),
        (tagged("#adm1,#date,#affected+idps,#affected+cholera", "{site},{time},{a},{n}"), MONDAY),
        (tagged("#adm1,#date,#affected+cumulative,#affected+new", "{site},{time},99,{n}"), MONDAY),
    ],
    ids=range(7),
)
def test_hxl_attributes_are_heeded(read, text, first):
    outbreak = read(text)
    assert_array_equal(outbreak.counts, COUNTS)
    assert outbreak.times[0].date() == first


def test_hxl_attributes_that_are_not_new_cases_stop_the_run(read):
    for attribute in ("idps", "refugees", "evacuated +total", "infected +killed"):
        with pytest.raises(InputError, match="no column of counts"):
            read(tagged(f"#adm1,#date,#affected+{attribute}"))
    totals = stacked(pd.DataFrame(COUNTS.cumsum(axis=0), weeks(), NAMES))
    text = "p,q,r\n#date,#adm1,#affected+cases+cumulative\n" + totals.to_csv(
        header=False, index=False
    )
    with pytest.raises(InputError, match="--cumulative"):
        read(text)
    assert_array_equal(read(text, cumulative=True).counts, COUNTS)

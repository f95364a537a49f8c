"""Rolling forecasts: no hindsight, the same on any workers, and honest about failures."""

import filecmp
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from layouts import BACKTEST, assert_layouts
from test_cli import Page, run

import spatial_sir
from spatial_sir.readers import write_csv
from spatial_sir.workflow.backtests import jobs, origins
from spatial_sir.workflow.fits.settings import Settings
from spatial_sir.workflow.results.forecasts import LEVELS

SITES = ["<b>a</b>", "=b", "$c$"]
WEEKS = pd.date_range("2024-01-07", periods=12, freq="7D", name="time")
SETTINGS = {"infectious_period": "23d", "from_time": WEEKS[8], "refit_every": 2, "forecast": 2}


@pytest.fixture(scope="module")
def tables(wave):
    counts = pd.DataFrame(wave.counts[:12, :3], WEEKS, SITES, copy=True)
    counts.iloc[[5, 9], [0, 2]] = np.nan
    return {
        "counts": counts.melt(
            var_name="site", value_name="count", ignore_index=False
        ).reset_index(),
        "sites": pd.DataFrame({"site": SITES, "population": wave.model.population[:3]}),
        "edges": pd.DataFrame({"site_a": SITES[:2], "site_b": SITES[1:]}),
    }


@pytest.fixture(scope="module")
def outbreak(tables):
    return spatial_sir.read_outbreak(**tables)


@pytest.fixture(scope="module")
def result(outbreak):
    return spatial_sir.backtest(outbreak, jobs=1, **SETTINGS)


def test_every_origin_is_forecast_and_refits_are_recorded(result):
    saturdays = WEEKS + pd.Timedelta(days=6)
    rows = result.forecast.groupby(["reference_date", "horizon", "target_end_date"]).value.count()
    assert list(rows.index) == [
        (day, h, day + pd.Timedelta(weeks=h)) for day in saturdays[7:11] for h in (1, 2)
    ]
    assert (rows == len(SITES) * len(LEVELS)).all()
    assert list(result.refits.time) == [WEEKS[8], WEEKS[10]]
    assert (result.refits.seconds > 0).all() and "failed" not in set(result.refits.status)


def test_the_scores_are_those_of_the_forecasts_written(outbreak, result):
    seen = outbreak.tidy().dropna()
    seen["target_end_date"] = seen.time + pd.Timedelta(days=6)
    rows = result.forecast.merge(seen.rename(columns={"site": "location"}))
    error = (rows["count"] - rows.value).astype(float)
    loss = 2 * np.maximum(rows.output_type_id * error, (rows.output_type_id - 1) * error)
    scores = result.scores.set_index(["forecaster", "horizon"]).iloc[:, :5]
    assert list(scores) == ["log_score", "wis", "log_wis", "coverage50", "coverage95"]
    np.testing.assert_allclose(scores.wis["spatial_sir"], loss.groupby(rows.horizon).mean())
    assert scores.notna().all(axis=None) and len(scores.loc["last_value"]) == 2


def test_sites_with_no_cases_yet_are_scored_apart(outbreak, result):
    counts = outbreak.counts.copy()
    counts[:, :2], counts[:9, 2], counts[9:, 2] = 1, 0, 1
    tally = result._results
    tally = replace(tally, plan=tally.plan._replace(outbreak=replace(outbreak, counts=counts)))
    # The third site's first two origins, whose counts for the week 9 were missing
    wis = tally.sites.values[0, 1, :2, :, 2]
    rows = tally.score_table.query("forecaster == 'spatial_sir'")
    assert list(rows.no_cases_yet_forecasts) == [1, 1]
    np.testing.assert_allclose(rows.no_cases_yet_wis, np.nanmean(wis, axis=0))
    assert "of 1 counts at horizon 2" in tally.new_sites


def test_changing_the_future_changes_no_earlier_forecast(outbreak, result):
    """The later counts are so many that the first nine weeks would pass for stray early cases."""
    counts = outbreak.counts.copy()
    counts[9:] = [[0], [0], [1e7]]
    changed = spatial_sir.backtest(replace(outbreak, counts=counts), jobs=1, **SETTINGS).forecast
    earlier = changed.reference_date < WEEKS[9]
    assert changed[earlier].reference_date.nunique() == 2  # a refit, and an update of it
    pd.testing.assert_frame_equal(changed[earlier], result.forecast[earlier])
    assert not changed[~earlier].equals(result.forecast[~earlier])


def test_an_origin_between_refits_takes_in_the_new_count(outbreak, result):
    counts = outbreak.counts[:10].copy()
    counts[8] *= 2
    doubled = replace(outbreak, counts=counts, times=WEEKS[:10])
    changed = spatial_sir.backtest(doubled, jobs=1, **SETTINGS).forecast
    ratios = changed.value.groupby(changed.reference_date).sum() / (
        result.forecast.value[: len(changed)].groupby(changed.reference_date).sum()
    )
    assert ratios.iloc[0] == 1 and ratios.iloc[1] > 1.05


def test_dask_gives_the_same_results(outbreak, result):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local) as c:
        there = spatial_sir.backtest(outbreak, scheduler=c.scheduler_address, **SETTINGS)
    assert there.forecast.equals(result.forecast) and there.scores.equals(result.scores)


def test_the_command_on_two_processes_writes_the_same_files(tables, result, tmp_path):
    named = tables["sites"].assign(name=[f"{site} town" for site in SITES])
    for name, table in (tables | {"sites": named}).items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    files = [tmp_path / "counts.csv", *(f"--{n}={tmp_path / n}.csv" for n in ("sites", "edges"))]
    flags = "--infectious-period 23d --from 2024-03-05 --refit-every 2 --forecast 2 --jobs 2"
    flags += " --title <i>Spring --name-column name"
    status, out, progress = run("backtest", *files, *flags.split(), "--out", tmp_path / "out")
    assert status == 0 and "Of 2 fits" in out and "2/2" in progress
    for name in ("forecast", "scores"):
        write_csv(getattr(result, name), tmp_path / "expected.csv")
        assert filecmp.cmp(tmp_path / "out" / f"{name}.csv", tmp_path / "expected.csv", False)
    page = Page(tmp_path / "out" / "report.html")
    assert not page.tags & {"script", "link", "iframe"} and "<i>Spring" in page.text
    assert {f"{site} town" for site in SITES} <= set(page.text)
    assert page.links and all(link.startswith("data:") for link in page.links)


def test_failed_and_unconverged_fits_are_shown_and_stop_nothing(outbreak, monkeypatch, tmp_path):
    infer = jobs.infer

    def faulty(problem, *arguments, **keywords):
        if problem.outbreak.times[-1] == WEEKS[7]:
            raise FloatingPointError("overflow")
        fitted = infer(problem, *arguments, **keywords)
        info = fitted.posterior.info | {"pareto_k": 2.0, "ess": 5.0}
        return replace(fitted, posterior=replace(fitted.posterior, info=info))

    monkeypatch.setattr(jobs, "infer", faulty)
    result = spatial_sir.backtest(outbreak, jobs=1, **SETTINGS | {"refit_every": 4})
    assert list(result.refits.status) == ["failed", "unconverged"]
    empty = result.forecast.value.isna()
    assert empty.equals(result.forecast.reference_date < WEEKS[8])
    assert result.scores.iloc[:, :7].notna().all(axis=None)
    result.save(tmp_path)
    assert_layouts(tmp_path, BACKTEST)
    page = " ".join(Page(tmp_path / "report.html").text)
    for text in (" ".join(result.describe().split()), page):
        assert "0 converged, 1 did not and 1 failed" in text and "give 4 of 17 forecasts" in text
    assert "overflow" in page


@pytest.fixture(scope="module")
def archive(wave):
    """Each Wednesday's version has 60% of the last week's cases, and the rest. One is skipped."""
    rows = [
        (SITES[i], WEEKS[week], WEEKS[week] + pd.Timedelta(days=10 + 7 * age), round(share * count))
        for (week, i), count in np.ndenumerate(wave.counts[:12, :3])
        for age, share in enumerate([0.6, 1])
        if week + age < 12
    ]
    table = pd.DataFrame(rows, columns=["site", "time", "as_of", "count"])
    table["as_of"] = table.as_of.replace(pd.Timestamp("2024-03-20"), pd.Timestamp("2024-03-27"))
    return table.drop_duplicates(["site", "time", "as_of"], keep="last")


def in_real_time(archive, tables):
    options = spatial_sir.ReadOptions(as_of_column="as_of", total="all sites")
    outbreak = spatial_sir.read_outbreak(**tables | {"counts": archive}, options=options)
    settings = SETTINGS | {"refit_every": 4, "samples": 2, "jobs": 1}
    return outbreak, spatial_sir.backtest(outbreak, **settings)


@pytest.fixture(scope="module")
def real_time(archive, tables):
    return in_real_time(archive, tables)


def test_each_origin_sees_its_own_version_and_no_later_one(archive, tables, real_time):
    _, result = real_time
    assert list(result.forecast.reference_date.unique()) == list(
        WEEKS[[8, 9, 11]] - pd.Timedelta("1D")
    )
    assert "1 later origin had no version" in " ".join(result.describe().split())
    revised = archive.assign(count=archive["count"].where(archive.as_of < "2024-03-14", 900))
    _, changed = in_real_time(revised, tables)
    for ours, theirs in ((result.forecast, changed.forecast), (result.nowcast, changed.nowcast)):
        earlier = ours.reference_date < WEEKS[10]
        pd.testing.assert_frame_equal(ours[earlier], theirs[: earlier.sum()])
        assert not ours.equals(theirs)


def test_nowcasts_and_totals_are_scored_against_the_last_version(real_time, tmp_path):
    outbreak, result = real_time
    final = pd.DataFrame(outbreak.counts, WEEKS + pd.Timedelta(days=6), SITES)
    final = final.assign(**{"all sites": final.sum(axis=1)}).stack().rename("count")
    rows = pd.concat([result.nowcast, result.forecast]).query("output_type == 'quantile'")
    rows = rows.join(final, on=["target_end_date", "location"], how="inner")
    error, level = (rows["count"] - rows.value).astype(float), rows.output_type_id.astype(float)
    rows["loss"] = 2 * np.maximum(level * error, (level - 1) * error)
    rows["location"] = rows.location.where(rows.location == "all sites", "")
    wis = result.scores.set_index(["forecaster", "location", "horizon"]).wis.sort_index()
    np.testing.assert_allclose(
        wis["spatial_sir"], rows.groupby(["location", "horizon"]).loss.mean()
    )

    short = outbreak.counts[[7, 8, 10]] - np.round(0.6 * outbreak.counts[[7, 8, 10]])
    assert wis["last_value", "", 0] == pytest.approx(short.mean())
    assert wis["spatial_sir", "", 0] < short.mean() / 4
    assert "nowcast.csv" in [path.name for path in result.save(tmp_path)]
    assert_layouts(tmp_path, [*BACKTEST, "nowcast.csv"], added={"scores.csv": ",location"})
    assert "For the total (all sites)" in Page(tmp_path / "report.html").text


@pytest.mark.parametrize("weekly", [False, True])
def test_unfinished_counts_are_named_with_the_flag_that_leaves_them_out(weekly):
    """Each day's 70 cases are reported over that day and the next six."""
    days, lags = np.indices((52, 7)).reshape(2, -1).repeat(10, axis=1)
    dates = pd.date_range("2024-01-01", periods=60)
    cases = pd.DataFrame({"onset": dates[days], "report": dates[days + lags]})[days + lags < 52]
    options = spatial_sir.ReadOptions(
        population=10**6, layout="cases", time_column="onset", as_of_column="report"
    )
    if weekly:
        options = replace(options, weekly=True, week_start="monday")
    outbreak, settings = (
        spatial_sir.read_outbreak(cases, options=options),
        Settings(infectious_period="7d"),
    )
    assert origins.finished(outbreak, settings) == (7 if weekly else 52)
    until = origins.unsettled(outbreak, settings).removesuffix(".").split("--until ")[1]
    settled = spatial_sir.read_outbreak(cases, options=replace(options, until=until))
    assert list(settled.counts[:, 0]) == ([490] * 6 if weekly else [70] * 46)
    assert not origins.unsettled(settled, settings)


def test_completeness_is_that_of_the_end_of_the_file(outbreak, result):
    doubtful, hub = replace(outbreak, dates_may_be_ends=True), {"target": "wk inc fever"}
    late = spatial_sir.backtest(doubtful, jobs=1, completeness=[0.3, 0.5], **SETTINGS | hub)
    assert "The dates are Sundays" in late.describe() and "Sundays" not in result.describe()
    ratios = late.forecast.value.groupby(late.forecast.reference_date).sum() / (
        result.forecast.value.groupby(result.forecast.reference_date).sum()
    )
    assert list(ratios[:3]) == [1, 1, 1] and ratios.iloc[3] > 1.05
    assert not late._results.sites.scored[2:].any() and late.nowcast is None


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"from_time": "2024-01-21"}, "--from must be a date from 2024-01-28 to 2024-03-24"),
        ({"from_time": "2024-03-31"}, "--from must be a date"),
        ({"from_time": 6}, "--from must be a date"),
        ({"refit_every": 0}, "--refit-every"),
        ({"forecast": 0}, "--forecast must be a whole number from 1"),
        ({"jobs": 0}, "--jobs"),
        ({"infectious_period": "7"}, "needs a unit"),
        ({"location_column": "fips"}, "no column 'fips'"),
    ],
)
def test_bad_settings_are_refused(outbreak, settings, message):
    with pytest.raises(spatial_sir.InputError, match=message):
        spatial_sir.backtest(outbreak, **SETTINGS | {"jobs": 1} | settings)

"""Totals, samples and nowcasts in the hubs' layout, and the manual's command for FluSight."""

import json
import re
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from locations import SHARED, TOOL
from made_up import made_up, with_outbreak
from test_cli import run

import spatial_sir
from spatial_sir.workflow.fitting import assess
from spatial_sir.workflow.results.forecasts import LEVELS, Hub, paths_wanted
from spatial_sir.workflow.results.totals import groups_of, with_totals

OUTBREAKS = SHARED / "outbreaks"
GROUPS = ("North", "South", "North", "South", "South")


@pytest.fixture(scope="module")
def result():
    return with_outbreak(made_up(5, 10), groups=GROUPS, total="Nation")


def wide(table, kind):
    rows = table[table.output_type == kind]
    return rows.pivot(index=["output_type_id", "horizon"], columns="location", values="value")


def test_each_sample_of_a_total_is_the_sum_of_its_sites(result):
    table = assess(result.outbreak, result, 0, 3, Hub(samples=50)).forecast
    samples = wide(table, "sample")
    assert set(samples.index) == {(str(n), h) for n in range(1, 51) for h in (1, 2, 3)}
    assert (samples["North"] == samples["Site 0"] + samples["Site 2"]).all()
    assert (samples["Nation"] == samples["North"] + samples["South"]).all()


def test_a_totals_quantiles_are_those_of_the_sum_and_not_the_sum_of_the_quantiles(result):
    quantiles = wide(assess(result.outbreak, result, 0, 1).forecast, "quantile")
    sums, nation = result.track.paths[:, 0].sum(axis=1), quantiles.pop("Nation").to_numpy(float)
    assert (np.mean(sums[:, None] <= nation, axis=0) >= LEVELS).all()
    assert (np.mean(sums[:, None] < nation, axis=0) <= LEVELS).all()
    assert nation[-1] < quantiles.filter(like="Site").iloc[-1].sum()


@pytest.mark.parametrize(("first", "reference"), [(1, "2024-03-10"), (0, "2024-03-17")])
def test_a_nowcast_is_dated_like_the_forecast_that_follows_it(result, first, reference):
    paths = np.tile(result.outbreak.counts[-5:], (20, 1, 1))
    table = Hub(first, samples=2).nowcast(result.outbreak, paths)
    assert set(table.reference_date) == {pd.Timestamp(reference)}
    assert sorted(set(table.horizon)) == list(range(first - 5, first))
    assert ((table.target_end_date - table.reference_date).dt.days == 7 * table.horizon).all()
    newest = table[(table.target_end_date == "2024-03-10") & (table.location == "Nation")]
    assert len(newest) == len(LEVELS) + 2 and set(newest.value) == {paths[0, -1].sum()}


@given(st.lists(st.sampled_from(["a", "b", "Site 1", "Nation"]), min_size=5, max_size=5))
def test_groups_part_the_sites_and_never_take_anothers_label(result, labels):
    outbreak = replace(result.outbreak, groups=tuple(labels))
    locations = Hub.of(outbreak, 1, None, None).locations(outbreak)
    assert len(set(locations)) == len(locations) == 6 + len(set(labels))
    assert sorted(np.concatenate(list(groups_of(outbreak).values()))) == list(range(5))
    counts = with_totals(outbreak.counts, outbreak)
    np.testing.assert_equal(counts[:, 5:-1].sum(axis=1), counts[:, -1])


def test_more_samples_than_memory_allows_are_refused(result):
    large = replace(result.outbreak, sites=tuple(map(str, range(5000))))
    assert paths_wanted(large, 4, 0) == 1000 and paths_wanted(large, 40, 0) == 200
    for outbreak, horizon, samples, origins in [
        (large, 4, 1000, 1),
        (result.outbreak, 95, 10_000, 1),
        (result.outbreak, 4, 10_000, 100),
    ]:
        with pytest.raises(spatial_sir.InputError, match="--samples can be at most") as refusal:
            paths_wanted(outbreak, horizon, samples, origins)
        most = int(refusal.value.args[0].split()[5].replace(",", ""))
        assert most <= paths_wanted(outbreak, horizon, most, origins)
        assert most * horizon * origins * len(outbreak.sites) <= 5e6
    with pytest.raises(spatial_sir.InputError, match="--forecast can be at most 43 for 5,0"):
        paths_wanted(large, 100, 0)


@pytest.mark.parametrize(("failures", "grave"), [(1, False), (10, True)])
def test_failed_draws_are_counted(result, failures, grave):
    failed = np.arange(len(result.track.infections)) < failures
    fit = assess(result.outbreak, replace(result, track=replace(result.track, failed=failed)), 0)
    [found] = [finding for finding in fit.findings if finding.check == "moment closure"]
    assert f"fail for {failures} of {len(failed)}" in found.problem and found.grave == grave


def dated(result, last):
    times = pd.date_range(end=last, periods=10, freq="7D")
    return with_outbreak(result, times=times, dates_may_be_ends=True)


def test_saturdays_that_may_end_their_weeks_stop_a_hubs_forecast(result):
    saturdays = dated(result, "2025-01-11").outbreak
    for verb in (spatial_sir.fit, spatial_sir.backtest):
        with pytest.raises(spatial_sir.InputError, match=r"a Saturday.*--dates-mark end"):
            verb(saturdays, infectious_period="4d", forecast=4, first_horizon=0)
    assert not Hub.of(saturdays, 1, None, None).doubt(saturdays)


@pytest.mark.parametrize("last", pd.to_datetime([f"2025-01-{day}" for day in (7, 8, 9, 10, 12)]))
def test_other_days_are_taken_to_start_their_weeks_with_a_note(result, last):
    result = dated(result, last)
    outbreak = replace(result.outbreak, site_table=pd.DataFrame({"code": list("abcde")}))
    note = f"The dates are {last.day_name()}s, and forecast.csv takes them to start their weeks"
    for convention in ((0, None, None), (1, "wk inc flu hosp", None), (1, None, "code")):
        hub = Hub.of(outbreak, *convention)
        assert hub.doubt(outbreak).startswith(note)
    fit = assess(outbreak, result, 0, 1, hub)
    assert set(fit.forecast.target_end_date) == {last + pd.Timedelta(days=13)}
    assert note in fit.describe(width=1000)


def test_the_manuals_command_meets_flusights_tasks(tmp_path, monkeypatch):
    raw = OUTBREAKS / "flu_us_2024" / "raw"
    if not raw.is_dir():
        pytest.skip("the hub's files are not in ../shared/outbreaks")
    page = (TOOL / "docs" / "outputs.md").read_text("utf-8")
    [command] = re.findall(r"```sh\nspatial-sir (fit target-hospital.*?)```", page, re.DOTALL)
    files = {
        "target-hospital-admissions.csv": raw / "target-hospital-admissions_2025-01-11.csv",
        "locations.csv": raw / "locations.csv",
    }
    arguments = [files.get(word, word) for word in shlex.split(command.replace("\\\n", ""))]
    monkeypatch.chdir(tmp_path)
    # The last weeks alone are fitted, to save time.
    status, _, errors = run(*arguments, "--since", "2024-11-17", "--jobs", 1)
    assert status == 0, errors
    sent = pd.read_csv("flusight/forecast.csv", dtype={"location": str, "output_type_id": str})

    rounds = json.loads((OUTBREAKS / "flu_us_2023" / "tasks.json").read_text())["rounds"]
    tasks = {task["task_ids"]["target"]["optional"][0]: task for task in rounds[0]["model_tasks"]}
    task = tasks[sent.target.unique().item()]
    assert set(sent) == {*task["task_ids"], "output_type", "output_type_id", "value"}
    for name, allowed in task["task_ids"].items():
        assert set(sent[name]) <= set(allowed["optional"]), name
    assert set(sent.location) == set(task["task_ids"]["location"]["optional"])
    ahead = pd.to_datetime(sent.target_end_date) - pd.to_datetime(sent.reference_date)
    assert (ahead.dt.days == 7 * sent.horizon).all() and set(sent.reference_date) == {"2025-01-18"}
    assert set(sent.output_type) == set(task["output_type"])
    assert sent.value.dtype.kind == "i" and sent.value.min() >= 0

    quantiles, samples = wide(sent, "quantile"), wide(sent, "sample")
    levels = task["output_type"]["quantile"]["output_type_id"]["required"]
    assert list(quantiles.index) == [(str(level), h) for level in levels for h in range(4)]
    assert (np.diff(quantiles.to_numpy().reshape(len(levels), -1), axis=0) >= 0).all()
    rules = task["output_type"]["sample"]["output_type_id_params"]
    ids = samples.index.unique("output_type_id")
    assert rules["min_samples_per_task"] <= len(ids) <= rules["max_samples_per_task"]
    assert samples.shape == (4 * len(ids), 53) and ids.str.fullmatch(r"\d{1,3}").all()
    assert (samples.pop("US") == samples.sum(axis=1)).all()
    published = pd.read_csv(files["target-hospital-admissions.csv"], index_col=["location", "date"])
    assert 0.6 < quantiles["US"]["0.5", 0] / published.value["US", "2025-01-11"] < 1.5

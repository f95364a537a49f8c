"""Late, incomplete and uneven counts, from the files to the words of the summary."""

import re
import shlex
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from layouts import FIT, assert_layouts
from made_up import made_up, with_outbreak
from numpy.testing import assert_allclose

from spatial_sir import InputError, ReadOptions, fit, read_outbreak
from spatial_sir.cli import main
from spatial_sir.workflow.fits.inferred import interval
from spatial_sir.workflow.fits.methods import update
from spatial_sir.workflow.fits.problem import pose
from spatial_sir.workflow.fits.settings import Settings
from spatial_sir.workflow.results.outlook import Outlook

RECENT = Path(__file__).parents[1] / "data" / "recent"
INCOMPLETE, WEEKDAYS = "incomplete-last-weeks", "weekday-effect"


def read(case, counts="counts", **options):
    folder = RECENT / case
    counts = folder / f"{counts}.csv" if isinstance(counts, str) else counts
    sites, edges = folder / "sites.csv", folder / "edges.csv"
    return read_outbreak(counts, sites, edges=edges, options=ReadOptions(**options))


@cache
def fitted(case):
    return fit(read(case), infectious_period="5d", jobs=1)


def said(case):
    return fitted(case).describe(width=10_000)


def latest(result):
    return interval(result.reproduction[:, -1])


def answer(result):
    return Outlook(result, 0).trend()


def posed(outbreak, **settings):
    return pose(outbreak, Settings(infectious_period="5d", **settings))


def test_a_backlog_is_named_and_is_not_called_growth():
    text, (_, low, high) = (
        said("backlog-in-last-week"),
        latest(fitted("backlog-in-last-week")._inference),
    )
    assert text.startswith("Is it growing? It could be") and low < 0.86 and high > 1.3
    assert "The counts for the week from 2024-05-13 are odd" in text and "backlog" in text
    without = float(re.search(r"Without them, Rt is (\S+)", text)[1])
    assert without == pytest.approx(0.86, abs=0.08)


def test_incomplete_weeks_are_doubted_and_the_remedy_is_named():
    text, (_, low, high) = said(INCOMPLETE), latest(fitted(INCOMPLETE)._inference)
    assert text.startswith("Is it growing? It could be") and low < 0.8 and high > 1.12
    assert re.search("2024-05-13 are odd.* incomplete reporting.* --completeness", text)
    assert fitted(INCOMPLETE).nowcast is None


def test_the_remedy_gives_the_clean_answer_and_a_nowcast(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(RECENT / INCOMPLETE)
    command = shlex.split(Path("command.txt").read_text())[1:-1]
    assert main([*command, str(tmp_path), "--completeness", "0.4,0.85", "--jobs", "1"]) == 0
    text = " ".join(capsys.readouterr().out.split())
    number = re.search(r"Is it growing\? Very probably\. Rt is (\S+)", text)[1]
    assert float(number) == pytest.approx(1.12, abs=0.04) and "What is still to come?" in text
    assert_layouts(tmp_path, [*FIT, "forecast.csv", "nowcast.csv"])
    medians = pd.read_csv(tmp_path / "nowcast.csv").query("output_type_id == 0.5")
    medians = medians.pivot(index="horizon", columns="location", values="value")
    assert_allclose(medians, read(INCOMPLETE, "clean").counts[-5:], rtol=0.05)


def test_a_week_that_was_not_updated_is_named_and_left_out():
    case = "last-week-all-zero"
    assert "treated as not reported: 2024-05-13 at all sites" in said(case)
    assert latest(fitted(case)._inference)[0] == pytest.approx(1.12, abs=0.05)


@pytest.mark.parametrize(
    ("case", "note", "tolerance"),
    [(WEEKDAYS, "a Sunday has 3\\d%", 0.04), ("daily-turns-weekly", "in one lump", 0.08)],
)
def test_uneven_days_give_the_clean_answer_with_a_note(case, note, tolerance):
    assert re.match(r"Is it growing\? (Very p|P)robably\.", said(case))
    assert re.search(f"Note: .*{note}", said(case))
    assert latest(fitted(case)._inference)[0] == pytest.approx(1.2, abs=tolerance)


def test_forecasts_follow_the_week():
    ahead = update(fitted(WEEKDAYS)._inference, read(WEEKDAYS), horizon=7).ahead.expected.sum(
        axis=1
    )
    assert ahead[-1] < 0.4 * ahead[0]  # Sunday, and the Monday before it


def test_one_large_site_is_doubted_by_name():
    outbreak = read(INCOMPLETE, "clean")
    counts = outbreak.counts.copy()
    counts[-1, 5] //= 5
    text = answer(update(fitted(INCOMPLETE)._inference, replace(outbreak, counts=counts)))
    assert f"2024-05-13 at {outbreak.sites[5]} are odd" in text
    assert not re.match("(Very p|P)robably not", text)


def test_a_lockdown_is_doubted_in_its_first_week_and_found_in_its_second():
    outbreak, result = read(INCOMPLETE, "clean"), fitted(INCOMPLETE)._inference
    counts = np.round(outbreak.counts * np.r_[np.ones(18), 0.45, 0.25][:, None])
    first = replace(outbreak, counts=counts[:-1], times=outbreak.times[:-1])
    assert re.match("It could be.* are odd", answer(update(result, first)))
    assert re.match(
        "(Very p|P)robably not", answer(update(result, replace(outbreak, counts=counts)))
    )


def as_versions(number, shares=(0.4, 0.85), days=8):
    """The clean weeks as they stood, `days` after the start of each of the last `number`."""
    final = pd.read_csv(RECENT / INCOMPLETE / "clean.csv", parse_dates=["time"])
    tables = []
    for last in np.unique(final.time)[-number:]:
        rows = final[final.time <= last]
        share = ((last - rows.time).dt.days // 7).map(dict(enumerate(shares))).fillna(1)
        dated = rows.assign(issued=last + pd.Timedelta(days=days))
        tables.append(dated.assign(count=(rows["count"] * share).round()))
    return read(INCOMPLETE, pd.concat(tables), as_of_column="issued")


@pytest.mark.parametrize("days", [8, 2])
def test_versions_give_the_clean_answer_even_while_the_week_runs(days):
    result = update(fitted(INCOMPLETE)._inference, as_versions(12, days=days))
    assert latest(result)[0] == pytest.approx(1.12, abs=0.05) and result.surveillance.odd is None
    assert "hold 40%, 85%, 100% of their final counts" in result.notes[0]
    assert_allclose(np.median(result.nowcast, 0), read(INCOMPLETE, "clean").counts[-5:], rtol=0.05)


@pytest.mark.parametrize(("days", "running"), [(8, False), (2, True)])
def test_too_few_versions_are_said(days, running):
    problem = posed(as_versions(2, days=days))
    assert "too few versions" in problem.notes[0] and problem.surveillance.completeness is None
    assert ("still running" in problem.notes[0]) == running
    assert np.isnan(problem.surveillance.counts[-1]).all() == running


def test_imports_count_toward_growth_and_are_named():
    result = with_outbreak(made_up(5, 12), counts=np.full((12, 5), 10.0))
    steady = np.full(result.track.reproduction.shape, 0.9)
    result = replace(result, track=replace(result.track, reproduction=steady, basic=steady[:, 0]))
    rate = 0.25e6 * np.median(result.track.infections[:, -1].sum(1)) / result.model.population.sum()
    draws = result.posterior.draws | {"import_rate": np.full((1, 400), rate)}
    assert answer(result).startswith("Very probably not. Rt is 0.90")
    text = answer(replace(result, posterior=replace(result.posterior, draws=draws)))
    assert re.match(r"Very probably\. Rt is 0.90 .* imports; counting them, it is 1.[12]", text)


def test_an_interval_with_nothing_in_yet_is_skipped_and_nowcast_from_the_trend():
    surveillance = posed(read(INCOMPLETE), completeness=[0, 0.85]).surveillance
    assert np.isnan(surveillance.counts[-1]).all()
    total = np.median(surveillance.nowcast(0)[:, -1].sum(axis=1))
    assert total == pytest.approx(read(INCOMPLETE, "clean").counts[-1].sum(), rel=0.1)


def test_a_month_has_cases_in_proportion_to_its_days():
    months = pd.date_range("2022-07-01", periods=6, freq="MS")
    table = pd.DataFrame({"month": months.strftime("%Y-%m"), "cases": 100 * months.days_in_month})
    outbreak = read_outbreak(table, options=ReadOptions(population=10**6))
    [imputation] = posed(outbreak).surveillance.imputations(horizon=14)
    days = imputation.reporting.share[:, 0] * outbreak.interval_days
    assert_allclose(days[[1, 2, 7, 18]], [31, 30, 28, 31])


def test_a_given_start_is_that_of_the_infections():
    problem = posed(read(WEEKDAYS), start="2023-12-20", delay="6d")
    assert (problem.lead, problem.delay) == (6, 6)
    assert "The start was 2023-12-20, as given." in problem.assumptions


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"completeness": "40,85"}, "shares from 0 to 1"),
        ({"completeness": [0.4, -0.1]}, "shares from 0 to 1"),
        ({"completeness": "0.4;0.85"}, "as in 0.4,0.85"),
        ({"completeness": "nan"}, "shares from 0 to 1"),
        ({"completeness": []}, "shares from 0 to 1"),
        ({"completeness": [0.5] * 21}, "has 21 shares, and only 20 intervals"),
        ({"completeness": [0] * 19}, "fewer than 3"),
        ({"delay": "21w"}, "--delay is 147 days, and the counts cover only 140 days"),
        ({"delay": "6"}, "needs a unit"),
        ({"delay": "-6d"}, "not a period"),
        ({"delay": "6d", "method": "emulator"}, "Drop --completeness and --delay"),
    ],
)
def test_bad_reporting_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        posed(read(INCOMPLETE), **settings)

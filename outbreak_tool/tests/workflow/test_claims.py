"""Outbreaks on which a fit could state something false. Each expected.txt has the truth."""

import re
import shlex
from contextlib import chdir, redirect_stderr, redirect_stdout, suppress
from dataclasses import replace
from functools import cache, partial
from io import StringIO
from pathlib import Path
from unittest.mock import Mock, patch

import numpy as np
import pandas as pd
import pytest

from spatial_sir import cli
from spatial_sir.workflow import fitting
from spatial_sir.workflow.checks import counts as count_checks
from spatial_sir.workflow.fits.inferred import interval
from spatial_sir.workflow.fits.methods import update
from spatial_sir.workflow.fits.problem import Settings, pose
from spatial_sir.workflow.results.estimates import estimates
from spatial_sir.workflow.results.outlook import Outlook

CLAIMS = Path(__file__).parents[1] / "data" / "claims"
QUICK_ESS = 150


def command(case, *flags):
    """Run the case's own command, with more flags. Returns the exit status and any complaint."""
    words = shlex.split((CLAIMS / case / "command.txt").read_text())[1:]
    with (
        chdir(CLAIMS / case),
        patch.object(cli, "_check_outputs"),
        redirect_stdout(StringIO()),
        redirect_stderr(StringIO()) as errors,
    ):
        return cli.main([*words, "--jobs", "1", "--quiet", *flags]), errors.getvalue()


@cache
def fitted(case, *flags):
    with (
        patch.object(cli, "_save", return_value=[]) as save,
        patch.object(fitting, "infer", partial(fitting.infer, target_ess=QUICK_ESS)),
    ):
        assert command(case, *flags) == (0, "")
    return save.call_args.args[0]


def posed(case, *flags):
    """The problem that the command would fit."""
    with patch.object(fitting, "infer", Mock(side_effect=StopIteration)) as infer:
        with suppress(StopIteration):
            pytest.fail(command(case, *flags)[1])
        return infer.call_args.args[0]


def refusal(case):
    status, message = command(case)
    assert status == cli.BAD_INPUT
    return message


def said(fit, question):
    return fit._outlook.answers(fit._sound)[question]


def warning(fit, check):
    [text] = (finding.text for finding in fit.findings if finding.check == check)
    return text


def stated_range(fit):
    found = re.match(r"Anywhere from (\S+)% to (\S+)%", said(fit, "How many were infected?"))
    return float(found[1]) / 100, float(found[2]) / 100


def values(table, kind):
    rows = table[table.output_type == kind]
    return rows.pivot(index=["horizon", "output_type_id"], columns="location", values="value")


def test_every_case_has_a_test():
    source = Path(__file__).read_text()
    assert [case.name for case in CLAIMS.iterdir() if f'"{case.name}"' not in source] == []


def test_a_column_that_changes_with_time_is_no_covariate():
    assert re.search("'rainfall'.* no covariate of a site", refusal("covariate-varies-by-row"))


def test_no_forecast_has_more_cases_than_people_left():
    fit = fitted("decks-of-a-ship")
    left = fit.by_site.population - fit.by_site.cases
    left["All"] = left.sum()
    paths = values(fit.forecast, "sample").groupby("output_type_id").sum()
    assert (paths.max() <= left[paths.columns]).all() and paths["Deck A"].max() == left["Deck A"]
    assert (values(fit.forecast, "quantile").max() <= left[paths.columns]).all()


def test_measures_that_look_like_immunity_leave_the_range_open():
    fit = fitted("each-site-acts-on-its-own-outbreak")
    sites, (low, high) = fit.by_site, stated_range(fit)
    assert low == pytest.approx(sites.cases.sum() / sites.population.sum(), rel=0.01)
    assert low < 0.051 < high
    assert np.allclose(sites.attack_rate_lower95, sites.cases / sites.population)
    whole = fit.by_time.query("site == '' and quantity == 'infections'")
    assert np.allclose(whole.lower95, fit.outbreak.counts.sum(axis=1))
    rows = {row.quantity: row.value for row in estimates(fit._inference)}
    assert rows["Infected by the end"].startswith("2.53% to ")
    assert rows["Infections reported"].endswith(" to 100%")
    assert "100%" not in rows["Source"] and "(100%)" not in fit.describe()


def test_the_reporting_rate_closes_that_range():
    fit = fitted("each-site-acts-on-its-own-outbreak", "--reporting-rate", "0.5")
    middle, low, high = fit._inference.attack_rates[0]
    assert middle == pytest.approx(0.051, rel=0.1) and 0.04 < low < high < 0.065
    assert said(fit, "How many were infected?").endswith("if the reporting rate given is right.")


def test_the_emulator_refuses_incomplete_counts_and_both_remedies_work():
    case = "emulator-given-versions"
    day = re.search(r"last 2 weeks are not. Use --method filter, .* --until (\S+)\.", refusal(case))
    final = posed(case, "--method", "filter").surveillance.counts[:-2]
    rising = "--no-cumulative"  # the reader asks for it, since these weeks alone hardly ever fall
    assert np.array_equal(posed(case, "--until", day[1], rising).surveillance.counts, final)
    assert "not" not in said(fitted(case, "--method", "filter"), "Is it growing?").split(".")[0]


def test_a_fall_too_fast_for_the_period_names_it_and_a_shorter_one_passes():
    fit = fitted("fall-too-fast-for-the-period")
    text = warning(fit, "fast fall")
    assert "infectious period of 14 days" in text and "leaves 61%" in text
    days = float(re.search(r"at most (\S+) days: check --infectious-period", text)[1])
    assert days == pytest.approx(-7 / np.log(0.4), rel=0.1)
    result = fit._inference
    shorter = replace(result, model=replace(result.model, eta=7 / days))
    assert not any(count_checks.fast_fall(shorter))


def test_a_first_case_in_the_last_week_asks_for_time_and_not_for_more_history():
    message = refusal("first-case-in-the-last-week")
    assert "first cases are in the last week" in message and "longer series" not in message
    assert "when 1 more week is in" in message
    outbreak = posed("nearly-all-ill").outbreak
    later = replace(outbreak, counts=np.r_[np.zeros(6), 3, 5][:, None])
    assert len(pose(later, Settings(infectious_period="7d")).outbreak.times) == 2


def test_a_long_silence_is_measured_and_disowns_the_forecast():
    fit = fitted("long-trailing-gap")
    assert said(fit, "Is it growing?").endswith("none for the last 30 weeks.")
    assert "do not rely on it" in said(fit, "What comes next?") and not fit._sound
    day = re.search(r"rest on nothing recent.* --until (\S+)\.", warning(fit, "no recent counts"))
    counts = posed("long-trailing-gap", "--until", day[1]).outbreak.counts
    assert np.array_equal(counts, fit.outbreak.counts[:-30])


def test_no_fewer_are_infected_than_were_reported():
    fit = fitted("nearly-all-ill")
    low, high = stated_range(fit)
    assert low == 0.965 < high <= 1 and fit.by_site.attack_rate.iloc[0] >= 0.965
    assert fit.by_site.fitted_cases.iloc[0] == pytest.approx(193, rel=0.2)


def test_no_weekly_pattern_is_announced_in_noise():
    assert posed("no-weekly-pattern").notes == ()


def test_a_count_that_was_never_revised_down_is_not_nowcast_to_fall():
    problem = posed("nowcast-below-reported")
    paths = problem.surveillance.nowcast(0)
    assert (paths >= problem.outbreak.counts[-paths.shape[1] :]).all()


def test_a_total_is_above_its_sites_and_is_what_is_printed():
    fit = fitted("one-site-dominates")
    table = values(fit.forecast, "quantile")
    assert (table["All"] >= table.max(axis=1)).all()
    stored = [[table["All"][h, level] for h in (1, 2, 3, 4)] for level in (0.5, 0.025, 0.975)]
    assert np.array_equal(fit._outlook.total_ahead, stored)
    rounded = (int(float(f"{count:.2g}")) for count in np.array(stored)[:, 0])
    assert "{:,} ({:,} to {:,})".format(*rounded) in said(fit, "What comes next?")


def test_sites_that_join_late_are_named_and_are_not_growth():
    fit = fitted("site-joins-late")
    assert re.match("(Very p|P)robably not", said(fit, "Is it growing?"))
    assert np.median(fit._inference.reproduction[:, -1]) == pytest.approx(0.93, abs=0.03)
    [note] = fit._inference.notes
    assert note.endswith("Birch (from 2024-04-29), Dunmore (from 2024-04-29).")


@pytest.mark.parametrize("weeks", [1, 2])
def test_nor_are_they_in_their_first_weeks(weeks):
    result = fitted("site-joins-late")._inference
    outbreak, end = result.outbreak, weeks - 3
    sooner = replace(outbreak, counts=outbreak.counts[:end], times=outbreak.times[:end])
    later = update(result, sooner)
    text = " ".join([Outlook(later, 0).trend(), *later.notes])
    assert not re.match(r"(Very p|P)robably\.", text) and "Birch" in text


def test_a_site_that_skips_a_version_is_nowcast_from_its_older_one():
    problem = posed("site-skips-last-version")
    _, low, high = interval(problem.surveillance.nowcast(0)[:, -2, 1])
    assert 1000 < low < 1379 < high and "Nothing new has come from Birch" in problem.notes[1]


def test_steady_testing_is_named_as_an_assumption_and_the_tests_show_their_limit():
    fit = fitted("testing-at-capacity")
    assert re.search("share of infections found, as steady.* --tests-column", fit.describe(10_000))
    outbreak = posed("testing-at-capacity", "--tests-column", "tests").outbreak
    tested = update(fit._inference, outbreak, horizon=4, paths=100)
    fit = fitting.assess(tested.outbreak, tested, 0)
    assert "Rt and its interval are too low" in warning(fit, "tests at capacity")
    assert re.match("It could be.* at capacity", said(fit, "Is it growing?"))


def test_wider_testing_is_not_growth():
    fit = fitted("testing-ramps-up")
    assert re.match("It could be.* Testing has changed", said(fit, "Is it growing?"))
    last = fit.by_time.query("site == '' and quantity == 'rt'").iloc[-1]
    assert round(last.lower95, 2) <= 0.95 < last.upper95
    assert not fit._outlook.growing and not fit.findings


def test_tests_that_hold_steady_change_nothing():
    outbreak = posed("testing-ramps-up").outbreak
    tests = pd.DataFrame(outbreak.tests[:1]).reindex(range(len(outbreak.times))).to_numpy()
    surveillance = pose(
        replace(outbreak, tests=tests), Settings(infectious_period="5d")
    ).surveillance
    assert np.allclose([way.reporting.share for way in surveillance.imputations(4)], 1)

"""The checks, tables and report of the drifting model, on made-up results."""

import base64
import hashlib
import html
import re
from dataclasses import replace

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from made_up import made_up, with_outbreak
from numpy.testing import assert_allclose

from spatial_sir.workflow import checks
from spatial_sir.workflow.backtests.origins import origins_from
from spatial_sir.workflow.fits.generation import growth_rate
from spatial_sir.workflow.fits.inferred import interval
from spatial_sir.workflow.fitting import assess
from spatial_sir.workflow.pages import fit as report
from spatial_sir.workflow.pages import maps, panels, places
from spatial_sir.workflow.results.outlook import Outlook

AWKWARD = ("</script><script>alert(1)</script>", '"><img src=x>', "São Luís & {{ co }}")


@pytest.fixture(scope="module")
def result():
    result = made_up(400, 30)
    return with_outbreak(result, sites=AWKWARD + result.outbreak.sites[3:])


def found(result, counts):
    return {f.check: f for f in checks.run_checks(with_outbreak(result, counts=counts.round()))}


def with_draws(result, **draws):
    return replace(
        result, posterior=replace(result.posterior, draws=result.posterior.draws | draws)
    )


def test_waves_fadeouts_and_empty_sites_are_no_fault(result):
    assert (result.outbreak.counts == 0).mean() > 0.5
    assert checks.run_checks(result) == ()


def test_the_first_interval_and_one_shared_shock_are_not_held_against_the_fit(result):
    counts = result.outbreak.counts.copy()
    counts[0] += 1000
    assert set(found(result, counts)) == {"late start"}  # which is no judgement of the errors
    short = made_up(400, 6)
    counts = short.outbreak.counts.copy()
    counts[3] = 4 * counts[3] + 8
    assert "predictive coverage" not in found(short, counts)
    counts[2:] = 4 * short.outbreak.counts[2:] + 8
    assert found(short, counts)["predictive coverage"].grave


def test_only_a_wild_count_that_matters_is_named(result):
    counts = result.outbreak.counts.copy()
    counts[10, 7] += 500
    assert [place[:19] for place in found(result, counts)["outliers"].places] == [
        "Site 7, 2024-03-11:"
    ]
    counts[10, 8] += 100_000
    assert len(found(result, counts)["outliers"].places) == 1


def test_errors_that_persist_are_named(result):
    lagging = result.outbreak.counts * np.where(np.arange(30) < 15, 3, 0.2)[:, None]
    assert "slow to follow" in found(result, lagging)["one-sided errors"].problem


@pytest.mark.parametrize(("infected", "warned"), [(0.15, False), (0.7, True)])
def test_rare_reporting_is_questioned_only_if_most_people_were_infected(result, infected, warned):
    susceptible = np.broadcast_to((1 - infected) * result.model.population, (40, 30, 400))
    admissions = with_draws(result, reporting_rate=np.full((1, 400), 0.005))
    admissions = replace(admissions, track=replace(result.track, susceptible=susceptible))
    assert bool(list(checks.estimates.attack_rate(admissions))) == warned


def test_by_time_has_each_site_and_the_whole_map(result):
    table = assess(result.outbreak, result, 0).by_time
    assert list(table.columns) == ["site", "time", "quantity", "median", "lower95", "upper95"]
    assert len(table) == 2 * 30 * 401
    assert ((table.lower95 <= table["median"]) & (table["median"] <= table.upper95)).all()
    medians, track = table.set_index(["quantity", "site", "time"])["median"], result.track
    medians, weights = medians.sort_index(), track.infectious
    infections = result.outbreak.counts + track.infections - track.fitted  # and those not reported
    expected = {
        ("rt", "Site 9"): track.reproduction[..., 9],
        ("rt", ""): (track.reproduction * weights).sum(axis=2) / weights.sum(axis=2),
        ("infections", "Site 9"): infections[..., 9],
        ("infections", ""): infections.sum(axis=2),
    }
    for key, draws in expected.items():
        assert_allclose(medians[key], np.median(draws, axis=0), atol=1e-4)


def test_limits_from_few_draws_hold_95_percent():
    draws = np.random.default_rng(1).normal(size=(41, 20_000))
    _, low, high = interval(draws[1:])
    assert np.mean((low < draws[0]) & (draws[0] < high)) == pytest.approx(0.95, abs=0.006)


@given(st.floats(0.05, 10), st.floats(0.1, 10), st.floats(0, 10))
def test_the_growth_rate_is_the_leading_eigenvalue(number, infectious, latent):
    latent = max(latent, 1e-6)
    flows = [[-1 / latent, number / infectious], [1 / latent, -1 / infectious]]
    leading = np.linalg.eigvals(flows).real.max()
    assert growth_rate(number, infectious, latent) == pytest.approx(leading, abs=1e-6)


@pytest.mark.parametrize(
    ("rt", "words"),
    [(2, "Very probably. .* double in about 4.9 days"), (0.5, "probably not. .* halve"), (1, "or")],
)
def test_the_summary_opens_with_the_trend(result, rt, words):
    draws = rt + np.linspace(-0.1, 0.1, 40)[:, None, None] * np.ones((30, 400))
    level = with_outbreak(result, counts=np.ones((30, 400)))  # which belie no answer
    changed = replace(level, track=replace(result.track, reproduction=draws))
    assert re.search(words, Outlook(changed, 4).answers(True)["Is it growing?"])
    assert assess(result.outbreak, changed, 0).describe().startswith("Is it growing?")


@pytest.mark.parametrize(("last", "words"), [(0, "no case was reported"), (np.nan, "are none")])
def test_a_high_rt_without_cases_is_not_called_growth(result, last, words):
    counts = result.outbreak.counts.copy()
    counts[-2:] = last
    outlook = Outlook(with_outbreak(result, counts=counts), 4)
    assert words in outlook.answers(True)["Is it growing?"] and not outlook.growing


def test_the_total_forecast_is_the_sum_of_the_sites(result):
    ahead, rng = result.ahead, np.random.default_rng(2)
    sums = rng.negative_binomial(ahead.mean[:, 0], 0.5, (100, 40, 400)).sum(axis=2)
    assert_allclose(Outlook(result, 4).total_ahead[:, 0], interval(sums.ravel()), rtol=0.02)


def test_an_open_reporting_rate_is_said_to_be_open(result):
    rates = np.geomspace(0.001, 0.04, 400)[None]
    wide, narrow = (with_draws(result, reporting_rate=r) for r in (rates, 0.01 + rates / 100))
    answers = (Outlook(r, 4).answers(True)["How many were infected?"] for r in (wide, narrow))
    assert ["cannot tell" in answer for answer in answers] == [True, False]


def test_the_page_lists_every_site_as_text_and_allows_only_its_own_script(result):
    fit = assess(result.outbreak, result, 0)
    page = report.render(fit, Outlook(result, 4), 0)
    [script] = re.findall("<script>(.*?)</script>", page, re.DOTALL)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    assert f"script-src 'sha256-{digest}'" in html.unescape(page) and "<img src=x" not in page
    table = page[page.index("<tbody>") : page.index("</tbody>")]
    names = [html.unescape(name) for name in re.findall("<tr[^>]*><td>([^<]*)<td>", table)]
    assert sorted(names) == sorted(result.outbreak.sites)
    assert (
        page.index("Map: Latest Rt") < page.index("Most clearly growing<") < page.index("<tbody>")
    )
    assert page.count('class="chart') <= report.MOST_CHARTS + 2 * report.ATTENTION


def test_the_page_leads_with_the_groups(result):
    small = with_outbreak(made_up(3, 20), groups=(AWKWARD[1], "b", AWKWARD[1]))
    page = report.render(assess(small.outbreak, small, 0), Outlook(small, 4), 0)
    table = page[page.index("Totals by group") : page.index("The whole series</h2>")]
    cases = small.outbreak.counts.sum(axis=0)
    assert f">{cases[0] + cases[2]:,.0f}<" in table and table.count("<svg") == 2
    assert "Groups with most cases" in page[: page.index("</header>")]
    assert "<img src=x" not in page


def test_the_fitted_curve_is_drawn_and_not_the_predictions(result):
    flat = replace(result, track=replace(result.track, fitted=np.full((40, 30, 400), 7.0)))
    assert (places.at_sites(Outlook(flat, 4), [0, 5]).curve == 7).all()
    counts = result.outbreak.counts.copy()
    counts[3, 0], counts[4] = np.nan, np.nan
    total = places.at_totals(Outlook(with_outbreak(flat, counts=counts), 4), {"": np.arange(3)})
    np.testing.assert_equal(total.curve[0, 2:5, 0], [21, 14, np.nan])


def test_months_are_named_and_forecast_as_months():
    times = pd.date_range("2023-05-01", periods=8, freq="MS")
    small = with_outbreak(made_up(3, 8), times=times, interval_days=365.25 / 12)
    fit = assess(small.outbreak, small, 0, 3)
    ends = fit.forecast.target_end_date.unique().astype(str)
    assert list(ends) == ["2024-01-31", "2024-02-29", "2024-03-31"]
    for month in ("2023-10", "Oct 2023", "2023-10-31"):
        assert [origin.position for origin in origins_from(small.outbreak, month)] == [5, 6, 7]
    assert set(fit.forecast.target) == {"month inc case"}
    assert "8 months from 2023-05 to 2023-12." in report.render(fit, Outlook(small, 3), 0)


@pytest.mark.parametrize(("sites", "days"), [(1, 1.0), (3, None)])
def test_a_page_is_written_for_one_site_or_no_dates_or_a_missing_end(sites, days):
    small = made_up(sites, 8, seed=3)
    times = pd.date_range("2024-01-01", periods=8) if days else pd.RangeIndex(1, 9)
    counts = small.outbreak.counts + 1
    counts[-1] = np.nan
    small = with_outbreak(small, times=times, interval_days=days, counts=counts)
    page = report.render(assess(small.outbreak, small, 0), Outlook(small, 1), 0)
    assert ("for 2024-01-08." if days else "for step 8.") in page
    assert ("Where?" in page) == (sites > 1)
    assert not re.search(r"\bnan\b", re.sub('"data:[^"]*"', "", page))


def test_a_page_is_written_where_the_equations_fail():
    small = made_up(3, 8)
    small = replace(small, track=replace(small.track, failed=~small.track.failed))
    page = report.render(assess(small.outbreak, small, 0), Outlook(small, 4), 0)
    assert "Moment closure (serious)" in page
    assert not re.search(r"\bnan\b", re.sub('"data:[^"]*"', "", page))


def test_detailed_polygons_are_simplified_and_tiny_ones_stay_in_view(result, monkeypatch):
    angles = np.linspace(0, 2 * np.pi, 20_000, endpoint=False)
    coast = (1 + 0.02 * np.sin(900 * angles)) * np.array([np.cos(angles), np.sin(angles)])
    areas = geopandas.GeoDataFrame(
        geometry=[shapely.box(0, 0, 1e-5, 1e-5), shapely.Polygon(coast.T)]
    )
    monkeypatch.setattr(maps, "MOST_CORNERS", 500)
    drawn = maps.outlines(replace(result.outbreak, areas=areas))
    assert 20 < len(re.findall(r"\d+", drawn.paths[1])) < 1100
    assert drawn.paths[0].startswith("M496 500a4") and list(drawn.order) == [1, 0]


def test_a_map_across_the_date_line_stays_in_one_piece():
    positions = np.array([[178.0, -1], [179, 1], [-178, 0]])
    drawn = maps.outlines(
        replace(made_up(3, 8).outbreak, positions=positions, population=np.ones(3))
    )
    assert [path.partition("a")[0] for path in drawn.paths] == ["M-36 500", "M214 0", "M964 250"]


def test_sparklines_tell_a_zero_from_a_gap():
    assert panels.sparklines(np.array([[0, 1, np.nan, 8], [0, 0, 0, 0]]).T) == ["·▁ █", "····"]


def test_sites_whose_outbreaks_pass_in_two_intervals_are_too_coarse(result):
    counts = result.outbreak.counts.copy()
    counts[12:14] += 2 * counts.sum(axis=0) + 20
    assert not found(result, counts)["coarse counts"].grave
    growing = np.roll(counts, -14, axis=0)
    assert "coarse counts" not in found(result, growing)


def test_counts_that_begin_after_the_peak_are_a_late_start(result):
    assert "late start" not in found(result, result.outbreak.counts)
    falling = np.round(1000 * 0.4 ** np.indices(result.outbreak.counts.shape)[0])
    assert "60% of the cases" in found(result, falling)["late start"].problem
    falling[1:], falling[0] = falling[:-1].copy(), np.nan
    assert "late start" in found(result, falling)


@pytest.mark.parametrize(("ratio", "named"), [(0.17, True), (0.7, False), (1.5, False), (3, True)])
def test_a_drift_that_undoes_the_usual_level_from_the_start_is_named(result, ratio, named):
    drifted = with_draws(result, first_drift=np.full((1, 400), np.log(ratio)))
    assert ("first rates" in [finding.check for finding in checks.run_checks(drifted)]) == named

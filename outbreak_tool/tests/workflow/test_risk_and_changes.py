"""Where next, its Brier scores, and what changed since an earlier fit, on made-up results."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from made_up import made_up, with_outbreak
from numpy.testing import assert_allclose
from scipy import stats
from test_cli import Page

import spatial_sir
from spatial_sir import InputError
from spatial_sir.filter import MomentFilter
from spatial_sir.workflow.backtests.risk import brier_table, by_distance, score_risk
from spatial_sir.workflow.fitting import assess
from spatial_sir.workflow.results.changes import Previous
from spatial_sir.workflow.results.outlook import Outlook


@pytest.fixture(scope="module")
def result():
    return made_up(40, 12)


def assessed(result, **private):
    return replace(assess(result.outbreak, result, 0), **private)


@pytest.fixture(scope="module")
def folder(result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("earlier")
    assessed(result)._stored.write(folder / "state.npz")
    draws = result.posterior.draws | {"first_drift": np.zeros((1, 400))}
    replace(result.posterior, draws=draws).save(folder / "posterior.nc")
    return folder


@pytest.mark.parametrize("threshold", [1, 5])
def test_risk_is_the_forecasts_chance_of_the_threshold_or_more(result, threshold):
    mean, variance = result.ahead.mean, result.ahead.variance
    above = stats.nbinom.sf(threshold - 1, mean**2 / (variance - mean), mean / variance)
    table = assessed(result, _threshold=threshold).risk
    wide = table.pivot(index="horizon", columns="site", values="probability")
    assert_allclose(wide[list(result.outbreak.sites)], above.mean(axis=0), atol=1e-4)
    assert list(wide.index) == [1, 2, 3, 4] and set(table.threshold) == {threshold}


def test_quiet_sites_are_ranked_with_the_neighbours_that_threaten_them(result):
    counts, infectious = result.outbreak.counts.copy(), np.ones(result.track.infectious.shape)
    counts[-2:] = 1
    counts[-2:, [5, 9, 20]], counts[-2:, 30], counts[-1, 9] = 0, np.nan, np.nan
    infectious[..., [4, 6]] = 300, 100
    result = replace(result, track=replace(result.track, infectious=infectious))
    risk = assessed(with_outbreak(result, counts=counts))._risk
    assert set(risk.ranked) == {5, 9, 20} and np.all(np.diff(risk.chances[0, risk.ranked]) <= 0)
    assert risk.sources(np.array([5])) == ["Site 4 (75%), Site 6 (25%)"]


def test_a_long_forecast_says_that_it_is_damped(result):
    assert Outlook(result, 4)._damped() == ""
    assert "up to 4 weeks" in Outlook(result, 5)._damped()
    constant = replace(result, unknowns=replace(result.unknowns, drift=False, year=None))
    assert Outlook(constant, 9)._damped() == ""


@pytest.mark.parametrize("by_links", [False, True])
def test_the_baseline_learns_a_front_that_moves_a_site_a_week(result, by_links):
    counts = (np.arange(40) <= np.arange(12)[:, None]).astype(float)
    positions = None if by_links else np.c_[np.arange(40) / 10, np.zeros(40)]
    outbreak = replace(result.outbreak, counts=counts, positions=positions, population=np.ones(40))
    first, _, third = by_distance(outbreak, 1, 2, 3)
    assert first[:12].min() > 0.9 and first[12] > 0.5 > first[14] and first[25:].max() < 0.02
    assert third[13] > 0.5 > first[13]


def test_brier_scores_leave_out_missing_counts_and_tell_quiet_sites_apart(result):
    came = result.track.paths[0].astype(float)
    came[:, :3] = np.nan
    made = score_risk(result.outbreak, result, came, 1)
    table = brier_table([made, made], 1, 4).set_index(["forecaster", "sites", "horizon"])
    risk = assessed(result).risk.query("horizon == 2").probability.to_numpy()[3:]
    errors, quiet = (risk - (came[1, 3:] > 0)) ** 2, ~result.outbreak.counts[-2:, 3:].any(axis=0)
    for sites, own in (("all", errors), ("quiet", errors[quiet])):
        row = table.loc["spatial_sir", sites, 2]
        assert (row.brier, row.counts) == (pytest.approx(own.mean(), abs=1e-4), 2 * len(own))
    assert brier_table([], 1, 2).brier.isna().all()


def test_the_report_opens_with_what_changed(result, folder, tmp_path):
    later = made_up(40, 13)
    counts = np.vstack([result.outbreak.counts, np.full(40, 1000)])
    counts[10, 7] += 25
    rt = np.ones(later.track.reproduction.shape) * np.r_[[1] * 11, 1.25, 2][:, None]
    later = with_outbreak(
        replace(later, track=replace(later.track, reproduction=rt)), counts=counts
    )
    previous = Previous.read(folder, later)
    growing = np.where(np.arange(40) == 3, 0.1, 0.9)
    previous = replace(previous, stored=replace(previous.stored, growing=growing))
    assessed(later, _previous=previous).save(tmp_path)
    text = " ".join(Page(tmp_path / "report.html").text)
    assert text.index("What changed since") < text.index("Is it growing?")
    was = counts[10, 7] - 25
    for part in (
        "1 new week, with 40,000 cases. Revised: 1 earlier count, by +25 in all",
        f"Site 7 at 2024-03-11 ({was:.0f} to {was + 25:.0f})",
        f"For 2024-03-18 it was put at {np.median(result.reproduction[:, -1]):.2f}",
        "is now put at 1.25 (1.25 to 1.25). For 2024-03-25 it is 2.00",
        "Now probably growing: Site 3.",
        "For 2024-03-25, 40,000 came, above the forecast",
        "held 0 of 40 counts",
    ):
        assert part in text


def test_sites_are_matched_by_label(result, folder):
    outbreak = result.outbreak
    turned = with_outbreak(
        result, sites=("New", *outbreak.sites[-2::-1]), counts=outbreak.counts[:, ::-1]
    )
    previous = Previous.read(folder, turned)
    assert previous.posterior is None
    assert assessed(turned, _previous=previous)._changes["Which counts changed?"] == (
        "There is no new week. No earlier count was revised. New sites: New. "
        "Dropped sites: Site 39."
    )


def test_the_fit_starts_from_the_earlier_posterior(result, folder, monkeypatch):
    def stop(self, *, start_from, **_):
        raise KeyboardInterrupt(start_from.draws["beta"])

    monkeypatch.setattr(MomentFilter, "fit", stop)
    with pytest.raises(KeyboardInterrupt) as stopped:
        spatial_sir.fit(result.outbreak, infectious_period="7d", previous=folder)
    assert_allclose(stopped.value.args[0], result.posterior.draws["beta"])


def test_a_fit_that_cannot_be_compared_is_refused(result, folder):
    times = result.outbreak.times
    for changes, message in (
        ({"sites": tuple(f"x{i}" for i in range(40))}, "other sites"),
        ({"interval_days": 1.0}, "another length"),
        ({"times": times - pd.Timedelta(days=7)}, "after these counts"),
        ({"times": times + pd.Timedelta(days=1)}, "other days"),
    ):
        with pytest.raises(InputError, match=f"--previous: .*{message}"):
            Previous.read(folder, with_outbreak(result, **changes))

"""The filter's forecasts in the Zika extension, on the made-up country."""

from dataclasses import replace

import numpy as np
import pytest
from brazil import data
from brazil.results import Sampling
from common.effort import Effort
from extensions import zika_filter, zika_tables
from extensions.zika_tasks import Forecast
from locations import ROOT
from scipy import stats

from spatial_sir import read_outbreak
from spatial_sir.filter import Predictive


@pytest.fixture(scope="module")
def country():
    return data.read_example()


def test_the_analysis_reads_the_example_as_the_tool_does(country):
    folder = ROOT / "data" / "example"
    outbreak = read_outbreak(
        folder / "counts.csv", folder / "sites.csv", edges=folder / "edges.csv"
    )
    assert list(outbreak.sites) == country.sites and outbreak.times.equals(country.weeks)
    np.testing.assert_array_equal(outbreak.counts, country.counts)
    np.testing.assert_array_equal(outbreak.adjacency.toarray(), country.model.adjacency.toarray())


def test_a_forecast_uses_nothing_from_later_weeks(country):
    origin, sites = 12, slice(3)
    model = country.model
    small = replace(
        model,
        population=model.population[sites],
        adjacency=model.adjacency[sites, sites],
        covariates=model.covariates[sites],
        reporting_rate=0.1,
    )

    def forecast(first_changed, reporting_rate):
        counts = country.counts[:, sites].copy()
        counts[first_changed:] *= 2
        known = replace(country, counts=counts, model=replace(small, reporting_rate=reporting_rate))
        function, arguments, _ = zika_filter.forecast(known, origin, 0, Effort(target_ess=10))
        return function(*arguments).predictive.mean

    plain = forecast(len(country.counts), 0.1)
    assert plain.shape[1:] == (zika_filter.HORIZON, 3)
    # The given reporting rates count as later knowledge: the authors' come from all 40 weeks.
    np.testing.assert_array_equal(forecast(origin, 0.5), plain)
    assert not np.allclose(forecast(origin - 1, 0.1).mean(axis=0), plain.mean(axis=0), rtol=0.05)


def test_forecasts_are_scored_against_the_week_they_predict(country):
    # Each forecast is centred on the right week's count, so a shift of one week would show.
    padded = np.vstack([country.counts, np.ones((zika_filter.HORIZON, 12))]) + 1
    forecasts = {}
    for origin in zika_filter.FULL.forecast_origins:
        mean = padded[None, origin : origin + zika_filter.HORIZON]
        sampling = Sampling(None, converged=origin != 39, warnings="", info={})
        forecasts[origin] = Forecast(sampling, Predictive(mean, 2 * mean))
    origins = zika_tables.forecast_origins(country, forecasts, zika_filter.FIRST_FORECAST_WEEK)
    scores = zika_tables.forecast_scores(country, origins)

    late = country.counts[20:]
    assert scores["horizon"].tolist() == [1, 2, 3, 4]
    assert (scores["weeks"] == 20).all() and (scores["coverage95"] == 1).all()
    assert scores["unconverged"].tolist() == [1, 0, 0, 0]
    np.testing.assert_allclose(
        scores["log_score"], -stats.nbinom.logpmf(late, late + 1, 0.5).mean()
    )
    assert scores["hhh4_log_score"].isna().all()

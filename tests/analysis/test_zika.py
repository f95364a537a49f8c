"""The Zika section, on the made-up country."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import zika
from brazil import data, tables
from brazil.filtering import FilterFit, Forecast
from brazil.results import Sampling
from common.effort import Effort
from scipy import stats

from spatial_sir.filter import Predictive


@pytest.fixture(scope="module")
def country():
    return data.read_example()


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
        function, arguments, _ = zika.forecast(known, origin, 0, Effort(target_ess=10))
        return function(*arguments).predictive.mean

    plain = forecast(len(country.counts), 0.1)
    assert plain.shape[1:] == (zika.HORIZON, 3)
    # The given reporting rates count as later knowledge: the authors' come from all 40 weeks.
    np.testing.assert_array_equal(forecast(origin, 0.5), plain)
    assert not np.allclose(forecast(origin - 1, 0.1).mean(axis=0), plain.mean(axis=0), rtol=0.05)


def test_forecasts_are_scored_against_the_week_they_predict(country):
    # Each forecast is centred on the right week's count, so a shift of one week would show.
    padded = np.vstack([country.counts, np.ones((zika.HORIZON, 12))]) + 1
    forecasts = {}
    for origin in zika.FULL.forecast_origins:
        mean = padded[None, origin : origin + zika.HORIZON]
        sampling = Sampling(None, converged=origin != 39, warnings="", info={})
        forecasts[origin] = Forecast(sampling, Predictive(mean, 2 * mean))
    origins = tables.forecast_origins(country, forecasts, zika.FIRST_FORECAST_WEEK)
    scores = tables.forecast_scores(country, origins)

    late = country.counts[20:]
    assert scores["horizon"].tolist() == [1, 2, 3, 4]
    assert (scores["weeks"] == 20).all() and (scores["coverage95"] == 1).all()
    assert scores["unconverged"].tolist() == [1, 0, 0, 0]
    np.testing.assert_allclose(
        scores["log_score"], -stats.nbinom.logpmf(late, late + 1, 0.5).mean()
    )
    assert scores["hhh4_log_score"].isna().all()


def test_published_values_stand_only_beside_the_papers_model_on_real_data(country):
    row = {"mean": 1, "sd": 2, "lower95": -3, "upper95": 5, "r_hat": 1, "ess": 400}
    sampling = Sampling(pd.DataFrame([{"parameter": "phi"} | row]), True, "", {})
    fit = FilterFit(sampling, None, None, {})
    paper, filtered = {"base": fit, "own_rates": fit}, {"base": fit}
    assert tables.estimates(country, paper, filtered)["published"].isna().all()
    table = tables.estimates(replace(country, synthetic=False), paper, filtered)
    assert table.dropna(subset="published").drop(columns=["value", "se"]).to_numpy().tolist() == [
        ["base", "full", "phi", "mean", 0.087],
        ["base", "full", "phi", "lower95", 0.082],
        ["base", "full", "phi", "upper95", 0.0925],
    ]
    assert table["se"].dropna().tolist() == [0.1] * 3

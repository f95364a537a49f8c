"""The Zika section, on the made-up country."""

from dataclasses import replace

import pandas as pd
import pytest
from brazil import data, tables
from brazil.results import Fit, Sampling


@pytest.fixture(scope="module")
def country():
    return data.read_example()


def test_published_values_stand_only_beside_the_papers_model_on_real_data(country):
    row = {"mean": 1, "sd": 2, "lower95": -3, "upper95": 5, "r_hat": 1, "ess": 400}
    sampling = Sampling(pd.DataFrame([{"parameter": "phi"} | row]), True, "", {})
    fit = Fit(sampling=sampling, traces={})
    fits, real = {"base": fit, "own_rates": fit}, replace(country, synthetic=False)
    assert tables.estimates(country, fits)["published"].isna().all()
    assert tables.estimates(real, fits, "filter")["published"].isna().all()
    table = tables.estimates(real, fits)
    assert table.dropna(subset="published").drop(columns=["value", "se"]).to_numpy().tolist() == [
        ["base", "full", "phi", "mean", 0.087],
        ["base", "full", "phi", "lower95", 0.082],
        ["base", "full", "phi", "upper95", 0.0925],
    ]
    assert table["se"].dropna().tolist() == [0.1] * 2

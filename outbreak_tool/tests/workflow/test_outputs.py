"""What other tools are handed: posterior.nc, a hub's forecast, and a folder that is never mixed."""

import errno
import os
import re
import tempfile
import threading
import warnings
from dataclasses import replace

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from locations import TOOL
from scipy import stats

import spatial_sir
from spatial_sir.filter import Predictive
from spatial_sir.inference import Posterior
from spatial_sir.workflow.folders import SaveError, write_files
from spatial_sir.workflow.results import netcdf

CODES = ["01", "02", "10"]


@pytest.fixture(scope="module")
def outbreak(wave):
    weeks = pd.date_range("2024-01-07", periods=14, freq="7D", name="time")
    counts = pd.DataFrame(wave.counts[:14, :3], weeks, list("abc"), copy=True)
    counts.iloc[[4, 9], 1] = np.nan
    sites = {"site": list("abc"), "population": wave.model.population[:3], "fips": CODES}
    sites = pd.DataFrame(sites | {"region": list("NNS"), "partial": ["x", "", "z"]})
    edges = pd.DataFrame({"site_a": ["a", "b"], "site_b": ["b", "c"]})
    return spatial_sir.read_outbreak(counts.reset_index(), sites, edges=edges)


@pytest.fixture(scope="module")
def fitted(outbreak):
    hub = {"first_horizon": 0, "target": "wk inc flu hosp", "location_column": "FIPS"}
    return spatial_sir.fit(outbreak, infectious_period="23d", forecast=2, **hub)


@pytest.fixture(scope="module")
def saved(fitted, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    fitted.save(folder)
    return folder


@pytest.fixture
def arviz():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        return pytest.importorskip("arviz")


def test_arviz_checks_the_model_despite_missing_counts(arviz, fitted, saved):
    mpl.use("agg")
    data = arviz.from_netcdf(saved / "posterior.nc")
    (getattr(arviz, "plot_ppc_dist", None) or arviz.plot_ppc)(data)
    mpl.pyplot.close("all")
    loo = arviz.loo(data)
    elpd = loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo
    cells = data.log_likelihood["cell"].to_numpy()
    scores = fitted._inference.fitted.log_score(fitted.outbreak.counts).ravel()[cells]
    assert len(cells) >= 13 * 3 - 2 and np.isfinite(scores).all()
    # Leaving a count out can only cost, and by about the number of parameters at most.
    assert -1 < -scores.sum() - elpd < len(fitted.summary)


def test_arviz_finds_the_leave_one_out_pit_of_whole_counts(arviz, fitted, saved):
    data = arviz.from_netcdf(saved / "posterior.nc")
    seen, replicates = data.observed_data["count"], data.posterior_predictive["count"]
    assert seen.dtype.kind == replicates.dtype.kind == "i"  # as the rootogram needs
    np.testing.assert_equal(data.constant_data["count"].to_numpy(), fitted.outbreak.counts)
    np.testing.assert_equal(seen.to_numpy(), fitted.outbreak.counts.ravel()[seen["cell"]])
    old = arviz.__version__.startswith("0.")
    pit = arviz.loo_pit(data, y="count") if old else arviz.loo_pit(data)["count"]
    own = fitted._inference.fitted.cdf(fitted.outbreak.counts).ravel()[seen["cell"]]
    assert np.corrcoef(pit, own)[0, 1] > 0.9


def test_the_manuals_upgrade_step_gives_the_counts_by_time_and_site(arviz, fitted, saved):
    page = (TOOL / "docs" / "outputs.md").read_text("utf-8")
    [code] = re.findall(r"### Upgrading.*?```python\n(.*?)```", page, re.DOTALL)
    names = {"data": arviz.from_netcdf(saved / "posterior.nc")}
    exec(code, names)
    observed, predicted = names["observed"], names["predicted"]
    np.testing.assert_equal(observed.sel(site="b").to_numpy(), fitted.outbreak.counts[:, 1])
    assert observed.dims == ("time", "site") and predicted.dims == ("chain", "draw", "time", "site")

    cells = names["data"].posterior_predictive["count"]
    for site, label in enumerate(fitted.outbreak.sites):
        own = cells[..., cells.cell_site == site]
        assert own.size and (predicted.sel(site=label, time=own.cell_time.data) == own.data).all()
    assert predicted.count() == cells.size and predicted.sel(site="b")[..., [0, 4, 9]].count() == 0


def test_replicates_and_log_likelihoods_are_each_draws_own_and_bounded(fitted, monkeypatch):
    rng, result = np.random.default_rng(1), fitted._inference
    mean = rng.uniform(20, 200, (100, 14, 3))
    result = replace(result, track=replace(result.track, by_draw=Predictive(mean, 2 * mean)))
    monkeypatch.setattr(netcdf, "MOST_VALUES", 1000)
    groups = netcdf._model_checks(result, rng)
    stored = groups["log_likelihood"]
    assert stored["count"].shape == (1, 100, 10) and stored.attrs["predicted_cells"] > 30
    exact = stats.nbinom.logpmf(result.outbreak.counts, mean, 0.5).reshape(100, -1)
    np.testing.assert_allclose(stored["count"][0], exact[:, stored["cell"]], rtol=1e-5)
    mean = mean.reshape(100, -1)[:, stored["cell"]]
    z = (groups["posterior_predictive"]["count"].to_numpy()[0] - mean) / np.sqrt(2 * mean)
    assert abs(z.mean()) < 4 / np.sqrt(1000) and abs(z.std() - 1) < 4 / np.sqrt(2000)


@pytest.mark.parametrize("spread", [0.4, 1.0])
def test_arviz_does_not_overstate_resampled_draws(arviz, spread, tmp_path):
    rng = np.random.default_rng(2)
    weights = rng.lognormal(0, spread, 600)
    weights /= weights.sum()
    ess = 1 / np.sum(weights**2)
    size = int(4 * ess)
    picks = rng.permutation(np.searchsorted(weights.cumsum(), (0.5 + np.arange(size)) / size))
    draws = {f"beta{j}": rng.normal(size=(1, 600))[:, picks] for j in range(10)}
    draws["lead"] = rng.normal(size=(1, size))  # drawn afresh for each copy
    posterior = Posterior(draws | {"source": picks[None] % 3}, {"pareto_k": 0.3, "ess": ess})
    posterior.save(tmp_path / "posterior.nc")
    theirs = arviz.ess(arviz.from_netcdf(tmp_path / "posterior.nc"))
    assert all(0.4 * ess < float(theirs[name]) <= ess for name in draws)
    np.testing.assert_equal(Posterior.load(tmp_path / "posterior.nc").draws, posterior.draws)


def test_a_fit_follows_a_hubs_conventions(saved):
    forecast = pd.read_csv(saved / "forecast.csv", dtype=str)
    assert (
        set(forecast.reference_date) == {"2024-04-20"} and list(forecast.location.unique()) == CODES
    )
    ends = dict(zip(forecast.horizon, forecast.target_end_date, strict=True))
    assert ends == {"0": "2024-04-20", "1": "2024-04-27"}
    assert set(forecast.target) == {"wk inc flu hosp"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"first_horizon": 2}, "--first-horizon must be a whole number from 0 to 1"),
        ({"target": " "}, "--target must be a name"),
        ({"location_column": "code"}, "no column 'code'. Its columns are 'site'"),
        ({"location_column": "region"}, "a, b have the same 'region'"),
        ({"location_column": "partial"}, "b has no 'partial'"),
        ({"first_horizon": 0, "forecast": 0}, "need --forecast"),
        ({"samples": 10, "forecast": 0}, "need --forecast"),
        ({"samples": -1}, "--samples must be a whole number"),
    ],
)
def test_bad_hub_settings_are_refused(outbreak, settings, message):
    with pytest.raises(spatial_sir.InputError, match=message):
        spatial_sir.fit(outbreak, **{"infectious_period": "23d", "forecast": 1} | settings)


@pytest.fixture
def earlier(tmp_path, monkeypatch):
    """A folder with an earlier run's files, and a temporary folder of the test's own."""
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    write_files(tmp_path / "out", dict.fromkeys(["a", "gone", "summary.csv"], "old"))
    return tmp_path / "out"


def texts(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def refuse(*_, **__):
    raise PermissionError(errno.EACCES, "Permission denied")


@pytest.mark.parametrize("links", [True, False])
def test_a_file_that_cannot_be_replaced_leaves_both_runs_whole(earlier, monkeypatch, links):
    before, move = texts(earlier), os.replace
    locked = earlier / "summary.csv"
    monkeypatch.setattr(os, "replace", lambda a, b: refuse() if locked in (a, b) else move(a, b))
    if not links:
        monkeypatch.setattr(os, "link", refuse)
    new = dict.fromkeys(["a", "added", "gone", "summary.csv"], "new") | {"gone": None}
    with pytest.raises(SaveError, match=r"summary\.csv: Permission denied\. Close any") as caught:
        write_files(earlier, new)
    assert texts(earlier) == before and str(caught.value.rescued) in str(caught.value)
    assert texts(caught.value.rescued) == {name: text for name, text in new.items() if text}


def test_files_are_made_with_the_permissions_of_their_folder(earlier, monkeypatch):
    """On Windows they keep those of the folder that they were made in, and `tempfile` can hang."""
    for name in ("mkdtemp", "mkstemp", "TemporaryFile"):
        monkeypatch.setattr(tempfile, name, refuse)
    write_files(earlier, {"a": lambda path: path.write_text(str(path.parent.stat().st_mode))})
    assert texts(earlier)["a"] == str(earlier.stat().st_mode)


def test_a_save_waits_for_another_and_sweeps_up_after_killed_ones(tmp_path):
    pytest.importorskip("fcntl")
    for name in (".partial-0123abcd", ".earlier-0123abcd", ".partial-notes"):
        (tmp_path / name).mkdir()
    second = threading.Thread(target=write_files, args=(tmp_path, {"a": "2", "b": "2"}))

    def meanwhile(path):
        second.start()
        second.join(0.2)  # it would be done by now, were it not waiting
        path.write_text("1")

    write_files(tmp_path, {"a": "1", "b": meanwhile})
    second.join()
    assert sorted(path.name for path in tmp_path.iterdir()) == [".partial-notes", "a", "b"]
    assert (tmp_path / "a").read_text() == (tmp_path / "b").read_text() == "2"


def test_a_full_disk_sends_the_results_to_another(earlier):
    def write(path):
        if "temporary" not in path.parts:
            raise OSError(errno.ENOSPC, "No space left on device")
        path.write_text("new")

    before = texts(earlier)
    with pytest.raises(SaveError, match="out/a: No space left") as caught:
        write_files(earlier, {"a": write})
    assert texts(earlier) == before and texts(caught.value.rescued) == {"a": "new"}
    assert {path.name for path in earlier.parent.iterdir()} == {"out", "temporary"}


def test_a_write_cut_short_in_the_posterior_is_an_error_and_no_crash(fitted, earlier):
    resource = pytest.importorskip("resource")
    before, limits = texts(earlier), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        with pytest.raises(SaveError, match=r"posterior\.nc: File too large.*anywhere else"):
            write_files(earlier, {"a": "new", "posterior.nc": fitted.posterior.save})
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert texts(earlier) == before

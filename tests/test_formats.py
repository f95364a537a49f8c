"""Stored emulators and posteriors. The files in `data/` must open in every later release."""

from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

from spatial_sir.emulator import Emulator, Ranks
from spatial_sir.inference import Posterior
from spatial_sir.model import Model, lattice
from spatial_sir.process import Solver, solve_moments
from spatial_sir.storage import atomic_path

DATA = Path(__file__).parent / "data"
STORED = [(Emulator, "emulator_v1.npz"), (Posterior, "posterior_v1.nc")]


@pytest.fixture
def posterior():
    rng = np.random.default_rng(1)
    draws = {
        "beta": rng.normal(size=(2, 200)),
        "alpha": rng.normal(size=(2, 200, 3, 5)),
        "source": rng.integers(3, size=(2, 200)),
    }
    return Posterior(draws, {"sampler": "dram", "abandoned_pareto_k": np.inf}, ("Piauí & <b>",))


def test_an_emulator_survives_a_round_trip(wave_emulator, tmp_path):
    wave_emulator.save(tmp_path / "new folder" / "emulator")
    loaded = Emulator.load(tmp_path / "new folder" / "emulator")
    for name in ("solver", "ranks", "neighbours", "sources", "explained_mean", "times", "rejected"):
        np.testing.assert_equal(getattr(loaded, name), getattr(wave_emulator, name))
    np.testing.assert_equal(loaded.predict([0.4, 0.1], 1), wave_emulator.predict([0.4, 0.1], 1))


def test_a_posterior_survives_a_round_trip(posterior, tmp_path):
    posterior.save(tmp_path / "posterior.nc")
    loaded = Posterior.load(tmp_path / "posterior.nc")
    np.testing.assert_equal(loaded.draws, posterior.draws)
    assert (loaded.info, loaded.cautions) == (posterior.info, posterior.cautions)
    assert loaded.summary().equals(posterior.summary())


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_opens_a_posterior(posterior, tmp_path):
    import arviz

    posterior.save(tmp_path / "posterior.nc")
    data = arviz.from_netcdf(tmp_path / "posterior.nc")
    assert data.posterior["alpha"].shape == (2, 200, 3, 5)
    theirs = arviz.summary(data, var_names=["beta"], round_to="none").loc["beta"]
    ours = posterior.summary().loc["beta", ["mean", "sd", "r_hat", "ess"]]
    assert theirs[["mean", "r_hat", "ess_bulk"]].tolist() == pytest.approx(ours.drop("sd").tolist())
    # ArviZ 0.23 divides by n - 1, as we do, and 1.x by n.
    assert theirs["sd"] in [pytest.approx(ours["sd"] * np.sqrt(n / 400)) for n in (399, 400)]


def test_a_version_1_emulator_still_predicts_its_model():
    emulator = Emulator.load(DATA / "emulator_v1.npz")
    assert emulator.ranks == Ranks(2, 5, 2, 5) and emulator.solver == Solver("rk4", 0.5)
    assert emulator.sources == [0, 1] and emulator.times.tolist() == [2, 3, 4, 5, 6]
    model = Model(population=[4_000, 6_000], adjacency=lattice(1, 2), eta=0.2)
    for theta, source in zip(emulator.design.theta, emulator.design.source, strict=True):
        exact = solve_moments(replace(model, source=source), theta, emulator.times, emulator.solver)
        mean, factor = emulator.predict(theta, source)
        np.testing.assert_allclose(mean, exact.mean_x, atol=1e-3)
        np.testing.assert_allclose(factor @ factor.mT, exact.cov_xx, rtol=1e-4)


def test_a_version_1_posterior_still_opens(tmp_path):
    posterior, index = Posterior.load(DATA / "posterior_v1.nc"), np.arange(12).reshape(2, 6)
    draws = {
        "beta": index / 8,
        "alpha": index[..., None, None] * np.ones((2, 5)),
        "source": index % 2,
    }
    np.testing.assert_equal(posterior.draws, draws)
    assert posterior.info == {"sampler": "dram", "iterations": 6}
    assert posterior.cautions == ("A caution.",)
    posterior.save(tmp_path / "migrated.nc")
    np.testing.assert_equal(Posterior.load(tmp_path / "migrated.nc").draws, draws)


@pytest.mark.parametrize("name", ["posterior_v2.nc", "posterior_v3.nc"])
def test_a_later_posterior_opens_with_its_draws_in_their_own_order(name):
    posterior, index = Posterior.load(DATA / name), np.arange(24)[None] % 8
    np.testing.assert_equal(posterior.draws, {"beta": index / 8, "source": index % 2})
    assert posterior.info == {"sampler": "importance", "pareto_k": 0.25, "ess": 8.0}
    assert posterior.cautions == ("A caution.",)


@pytest.mark.parametrize(("kind", "name"), STORED)
@pytest.mark.parametrize("damage", ["empty", "cut in half", "cut at the end", "text", "other kind"])
def test_a_damaged_file_is_named(kind, name, damage, tmp_path):
    whole = (DATA / name).read_bytes()
    contents = {
        "empty": b"",
        "cut in half": whole[: len(whole) // 2],
        "cut at the end": whole[:-10],
        "text": b"site,time,count\n",
        "other kind": next(DATA / other for _, other in STORED if other != name).read_bytes(),
    }
    (tmp_path / name).write_bytes(contents[damage])
    with pytest.raises(ValueError, match=f"{name} is damaged"):
        kind.load(tmp_path / name)


@pytest.mark.parametrize(("kind", "name"), STORED)
def test_an_absent_file_is_not_called_damaged(kind, name, tmp_path):
    with pytest.raises(FileNotFoundError):
        kind.load(tmp_path / name)


def test_a_changed_byte_in_an_emulator_is_noticed(tmp_path):
    whole = bytearray((DATA / "emulator_v1.npz").read_bytes())
    whole[whole.index(Emulator.load(DATA / "emulator_v1.npz").mean_weights.tobytes()) + 99] ^= 1
    (tmp_path / "emulator.npz").write_bytes(whole)
    with pytest.raises(ValueError, match="damaged"):
        Emulator.load(tmp_path / "emulator.npz")


def test_a_newer_version_asks_for_an_upgrade(posterior, tmp_path):
    with np.load(DATA / "emulator_v1.npz") as archive:
        np.savez(tmp_path / "emulator.npz", **dict(archive) | {"format_version": 99})
    posterior.save(tmp_path / "posterior.nc")
    with h5py.File(tmp_path / "posterior.nc", "r+") as file:
        file["posterior"].attrs["spatial_sir_format_version"] = 99
    for kind, name in [(Emulator, "emulator.npz"), (Posterior, "posterior.nc")]:
        with pytest.raises(ValueError, match="version 99; upgrade"):
            kind.load(tmp_path / name)


def test_a_failed_write_leaves_the_earlier_file(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("earlier")
    with pytest.raises(KeyboardInterrupt), atomic_path(path) as partial:
        partial.write_text("half")
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "earlier"

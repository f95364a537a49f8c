import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from spatial_sir.inference import dram, sample_dram


def log_target(points):
    """a is exponential, and b is normal about a^2 / 4: skewed, bent and bounded."""
    a, b = points.T
    return np.where(a > 0, -a - 0.5 * (b - a**2 / 4) ** 2, -np.inf)


def p_value(points):
    """The chains' last points are independent, so Kolmogorov-Smirnov tests apply as they stand."""
    a, b = points.T
    return min(stats.kstest(a, "expon").pvalue, stats.kstest(b - a**2 / 4, "norm").pvalue)


def without_logs(log_p, log_first, log_second, out, back):
    """The authors' scripts add 1 - a to the log ratio, in place of log(1 - a)."""
    with np.errstate(invalid="ignore"):
        refusals = np.exp(log_first - log_p) - np.exp(np.minimum(log_first - log_second, 0))
    return log_second - log_p + 0.5 * (out**2 - back**2).sum(axis=1) + refusals


def without_proposal(log_p, log_first, log_second, out, back, right=dram.second_stage_ratio):
    return right(log_p, log_first, log_second, out, out)


def test_dram_recovers_a_skewed_and_bounded_target():
    start = np.tile([1.0, 0.0], (2_000, 1))
    with pytest.warns(UserWarning, match="too few to tell"):
        chains = sample_dram(log_target, start, 2 * np.eye(2), draws=1, burn_in=600, seed=1)
    assert p_value(chains[:, -1]) > 1e-3


@pytest.mark.parametrize("wrong", [None, without_logs, without_proposal])
def test_only_the_right_second_stage_keeps_the_target(monkeypatch, wrong):
    """Chains start at exact draws. A second try as long as the first makes its errors show."""
    if wrong:
        monkeypatch.setattr(dram, "second_stage_ratio", wrong)
    rng = np.random.default_rng(1)
    a = rng.exponential(size=40_000)
    x = np.column_stack([a, rng.normal(a**2 / 4)])
    sampler, log_p = dram.Dram(0.1 * np.eye(2), rng, shrink=1), log_target(x)
    for _ in range(25):
        sampler.step(x, log_p, lambda points, _: log_target(points))
    assert p_value(x) < 1e-8 if wrong else p_value(x) > 1e-3


@given(st.integers(0, 2**32 - 1))
def test_the_second_stage_is_in_detailed_balance(seed):
    rng = np.random.default_rng(seed)
    x, first, second = rng.normal(size=(3, 50, 2))
    log_first = rng.normal(size=50)
    log_x, log_second = log_first + rng.exponential(size=(2, 50))  # both ends may refuse `first`

    def flow(a, log_a, b, log_b):
        """The density of being at a, proposing and refusing `first`, and then accepting b."""
        ratio = dram.second_stage_ratio(log_a, log_first, log_b, first - a, first - b)
        refused = stats.norm.pdf(first - a).prod(axis=1) * (1 - np.exp(log_first - log_a))
        return np.exp(log_a) * refused * np.minimum(np.exp(ratio), 1)

    np.testing.assert_allclose(
        flow(x, log_x, second, log_second), flow(second, log_second, x, log_x)
    )


def test_adaptation_learns_a_scale_that_the_guess_misses():
    covariance = np.array([[100, 0.95], [0.95, 0.01]])
    target = stats.multivariate_normal(cov=covariance)
    chains = sample_dram(
        lambda x: np.atleast_1d(target.logpdf(x)),
        np.zeros((40, 2)),
        0.01 * np.eye(2),
        draws=500,
        burn_in=1200,
        seed=1,
    )
    assert chains.shape == (40, 500, 2)
    # Within chains, which a walk with the guessed steps could not cross.
    assert chains.var(axis=1).mean(axis=0) == pytest.approx(np.diag(covariance), rel=0.1)


def test_a_start_outside_the_support_is_refused():
    with pytest.raises(ValueError, match="must start where"):
        sample_dram(log_target, [[1, 0], [-1, 0]], np.eye(2), draws=1, burn_in=0, seed=1)


ROTATION = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
ORDINARY = {"start": np.zeros((2, 2)), "covariance": np.eye(2), "draws": 9, "burn_in": 0, "seed": 1}


def standard(points):
    return -0.5 * (points**2).sum(axis=1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("whiten", "guess"),
    [
        (np.diag([1, 1e5]) @ ROTATION, 1),
        (np.diag([1e-4, 1e5]) @ ROTATION, 1e-10),  # whose covariance has no Cholesky factor
        (np.diag([1, 1e7]), 1),
    ],
    ids=["thin ridge", "long thin ridge", "scales far apart"],
)
def test_awkward_scales_are_sampled_rightly_and_without_a_warning(whiten, guess):
    start, covariance = np.zeros((8, 2)), guess * np.eye(2)
    chains = sample_dram(
        lambda x: standard(x @ whiten.T), start, covariance, draws=500, burn_in=1200, seed=1
    )
    z, effective = chains.reshape(-1, 2) @ whiten.T, 400  # about one draw in ten
    np.testing.assert_allclose(z.mean(axis=0), 0, atol=4 / np.sqrt(effective))
    np.testing.assert_allclose(np.cov(z.T), np.eye(2), atol=4 * np.sqrt(2 / effective))


@pytest.mark.parametrize("chains", [1, 4])
@pytest.mark.parametrize(("variance", "doubt"), [(1e-6, "R-hat up to"), (1e12, "stood still")])
def test_chains_that_have_not_mixed_say_so(chains, variance, doubt):
    with pytest.warns(UserWarning, match=f"{doubt}.*Raise burn_in and draws"):
        sample_dram(standard, np.zeros((chains, 1)), variance, draws=201, burn_in=0, seed=1)


@pytest.mark.filterwarnings("error")
def test_a_single_chain_that_has_mixed_is_let_be():
    # For one point, scipy gives a bare number.
    chain = sample_dram(stats.multivariate_normal().logpdf, [0], 1, draws=1000, burn_in=0, seed=1)
    assert chain.shape == (1, 1000, 1) and chain.std() == pytest.approx(1, abs=0.2)


def test_nan_counts_as_no_density_and_is_reported():
    def half_normal(outside):
        return lambda x: np.where(x[:, 0] > 0, standard(x), outside)

    settings = {"start": np.ones((8, 1)), "covariance": 1, "draws": 300, "burn_in": 50, "seed": 1}
    with pytest.warns(UserWarning, match="gave NaN, as at .-"):
        chains = sample_dram(half_normal(np.nan), **settings)
    np.testing.assert_equal(chains, sample_dram(half_normal(-np.inf), **settings))


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"covariance": [[1, np.nan], [np.nan, 1]]}, "covariance must be finite"),
        ({"covariance": [[np.inf, 0], [0, 1]]}, "covariance must be finite"),
        ({"covariance": [[1, 0.9], [0, 1]]}, "symmetric"),
        ({"covariance": [[1, 2], [2, 1]]}, "positive definite: a diagonal"),
        ({"covariance": [1, 1]}, r"must be of shape \(2, 2\)"),
        ({"start": [0, np.nan]}, "start must be finite"),
        ({"start": np.zeros((2, 2, 2))}, "start must be finite"),
        ({"burn_in": -1}, "cannot be negative"),
        ({"log_density": lambda x: -(x**2)}, "one value for each row"),
        ({"log_density": lambda x: -(x**2).sum()}, "one value for each row"),
        ({"log_density": lambda x: np.where(x[:, 0] == 0, 0, np.inf)}, r"is \+inf at"),
    ],
)
def test_bad_input_is_refused(bad, message):
    with pytest.raises(ValueError, match=message):
        sample_dram(**ORDINARY | {"log_density": standard} | bad)

"""Plain NumPy twins of the numba kernels: dense, slow, and written from the definitions."""

import itertools

import numpy as np
from scipy import linalg, stats
from scipy.integrate import solve_ivp

from spatial_sir.model import Model

SMALLEST_MEAN = 1e-5


def random_model(seed, sites, *, population=(2_000, 20_000), infectious=100):
    """A model with a weighted, directed graph and a covariate, and a theta for it."""
    rng = np.random.default_rng(seed)
    weights = rng.uniform(0.3, 1.5, (sites, sites)) * (rng.random((sites, sites)) < 0.6)
    model = Model(
        population=rng.integers(*population, sites),
        adjacency=weights * (1 - np.eye(sites)),
        eta=rng.uniform(0.1, 0.3),
        covariates=rng.normal(size=sites),
        reporting_rate=rng.uniform(0.2, 1, sites),
        source=int(rng.integers(sites)),
        initial_infectious=infectious,
    )
    return model, np.array([rng.uniform(-1, -0.6), rng.uniform(-0.1, 0.1), rng.uniform(0.02, 0.1)])


def contact_matrix(model, theta):
    """W, such that site i has infections at rate X_i (W Y)_i."""
    if model.covariates is None:
        beta = np.full(model.n_sites, theta[0])
    else:
        beta = np.exp(theta[0] + model.covariates @ np.asarray(theta[1:-1]))
    return (np.diag(beta) + theta[-1] * model.adjacency.toarray()) / model.population[:, None]


def initial_state(model):
    """(X, Y) at time 0."""
    y = model.initial_infectious * np.eye(model.n_sites)[model.source]
    return np.concatenate([model.population - y, y])


# The forward equations


def derivative(state, w, eta, *, hazard=0, site_noise=0, floor=False):
    """For state = [covariance; mean] of (X, Y, anything frozen): d S = J S + S J' + noise.

    J is the Jacobian of the drift, and each kind of event adds its rate times the outer product
    of its jump. The library uses the block form of the same equations.
    """
    n, cov, mean = len(w), state[:-1], state[-1]
    x, y = slice(0, n), slice(n, 2 * n)
    force = w @ mean[y] + hazard
    rate = mean[x] * force + (w * cov[x, y]).sum(axis=1)
    if floor:
        rate = np.maximum(rate, 0.9 * mean[x] * force)
    flow = force[:, None] * cov[x] + mean[x, None] * (w @ cov[y])
    drift = np.zeros_like(cov)
    drift[x], drift[y] = -flow, flow - eta * cov[y]
    noise = np.diag(rate + (site_noise * rate) ** 2)
    out = np.zeros_like(state)
    out[:-1] = drift + drift.T
    out[x, x] += noise
    out[x, y] -= noise
    out[y, x] -= noise
    out[y, y] += noise + np.diag(eta * mean[y])
    out[-1, x], out[-1, y] = -rate, rate - eta * mean[y]
    return out


def rk4(f, state, step):
    a = f(state)
    b = f(state + step / 2 * a)
    c = f(state + step / 2 * b)
    return state + step / 6 * (a + 2 * b + 2 * c + f(state + step * c))


def euler(f, state, step):
    """The paper's scheme, which allows no negative mean or variance of X."""
    state, x = state + step * f(state), np.arange(state.shape[1] // 2)
    state[-1], state[x, x] = np.maximum(state[-1], 0), np.maximum(state[x, x], 0)
    return state


def _start(model):
    return np.vstack([np.zeros((2 * model.n_sites,) * 2), initial_state(model)])


def stepped_moments(model, theta, times, scheme, step):
    """The states (time, 2 site + 1, 2 site), by equal steps of at most `step` between times."""
    w, state, states = contact_matrix(model, theta), _start(model), []
    for gap in np.diff(times, prepend=0):
        steps = int(np.ceil(gap / step - 1e-9))
        for _ in range(steps):
            state = scheme(lambda s: derivative(s, w, model.eta), state, gap / steps)
        states.append(state)
    return np.array(states)


def adaptive_moments(model, theta, times, rtol=1e-9, method="DOP853"):
    """The same states, from SciPy's adaptive solver."""
    w, start = contact_matrix(model, theta), _start(model)
    solution = solve_ivp(
        lambda _, flat: derivative(flat.reshape(start.shape), w, model.eta).ravel(),
        (0, times[-1]),
        start.ravel(),
        method,
        t_eval=times,
        rtol=rtol,
        atol=rtol,
    )
    return solution.y.T.reshape(len(times), *start.shape)


# The jump process


def gillespie(states, w, eta, duration, rng):
    """Advance each row (X, Y) of `states` by `duration`, with Gillespie's direct method."""
    n, states = len(w), np.array(states, dtype=float)
    one, none = np.eye(n), np.zeros((n, n))
    jumps = np.block([[-one, one], [none, -one]])  # infections, then recoveries
    running, clock = np.arange(len(states)), np.zeros(len(states))
    while len(running):
        x, y = np.hsplit(states[running], 2)
        rates = np.hstack([x * (y @ w.T), eta * y]).cumsum(axis=1)
        with np.errstate(divide="ignore"):
            clock[running] += rng.standard_exponential(len(running)) / rates[:, -1]
        in_time = clock[running] < duration
        running, rates = running[in_time], rates[in_time]
        event = (rates <= rng.random((len(running), 1)) * rates[:, -1:]).sum(axis=1)
        states[running] += jumps[event]
    return states


def master_equation(model, theta, time):
    """The probability of every state (X..., Y...) at `time`, from the matrix exponential."""
    n, w, sizes = model.n_sites, contact_matrix(model, theta), model.population.astype(int)
    every = itertools.product(*(range(size + 1) for size in np.tile(sizes, 2)))
    states = [s for s in every if np.all(np.add(s[:n], s[n:]) <= sizes)]
    index = {state: i for i, state in enumerate(states)}
    generator, unit = np.zeros((len(states), len(states))), np.eye(2 * n, dtype=int)
    for state, i in itertools.product(states, range(n)):
        infection = state[i] * (w[i] @ state[n:]), unit[n + i] - unit[i]
        recovery = model.eta * state[n + i], -unit[n + i]
        for rate, jump in (infection, recovery):
            if rate > 0:
                generator[index[state], index[tuple(state + jump)]] += rate
                generator[index[state], index[state]] -= rate
    start = index[tuple(initial_state(model).astype(int))]
    return dict(zip(states, linalg.expm(generator * time)[start], strict=True))


# Counts and kriging


def log_pmf(counts, mean, variance):
    """The negative binomial's log probability, with its mean and variance as parameters."""
    return stats.nbinom.logpmf(counts, mean**2 / (variance - mean), mean / variance)


def kriging_weights(points, target, neighbours):
    """The nearest points and their weights, as generalised least squares gives them."""
    nearest = np.argsort(np.linalg.norm(points - target, axis=1))[:neighbours]
    both = np.vstack([points[nearest], target])
    d = np.linalg.norm(both[:, None] - both, axis=2)
    correlation = (1 + d + d**2 / 3) * np.exp(-d)
    simple = np.linalg.solve(correlation[:-1, :-1], correlation[:-1, -1])
    level = np.linalg.solve(correlation[:-1, :-1], np.ones(neighbours))
    return nearest, simple + (1 - simple.sum()) * level / level.sum()

"""A plain NumPy twin of the moment filter with constant transmission."""

import numpy as np
from scipy import linalg, special
from twins import SMALLEST_MEAN, contact_matrix, derivative, log_pmf, rk4


def filter_values(model, thetas, **given):
    """The `values` of `run_filter` for thetas (point, parameter); the plain process by default."""
    thetas = np.atleast_2d(thetas)
    scalars = {
        "nu": 3.0,
        "lead": 0.0,
        "eta": model.eta,
        "source": model.source,
        "initial_infectious": float(model.initial_infectious),
        **dict.fromkeys(["site_noise", "reporting_noise", "noise_adaptation", "import_rate"], 0.0),
        **dict(zip(model.parameter_names, thetas.T, strict=True)),
        **given,
    }
    values = {name: np.full(len(thetas), value) for name, value in scalars.items()}
    return values | {"site_reporting_rate": np.tile(model.reporting_rate, (len(thetas), 1))}


def _shifted(value, change):
    """A fall of more than half bends, so that a positive value stays positive."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(change >= -value / 2, value + change, value**2 / (-4 * change))


def repaired(cov):
    """If a variance is negative, drop the negative eigenvalues of the correlation matrix."""
    if cov.diagonal().min() > -1e-6:
        return cov
    sd = np.sqrt(np.abs(cov.diagonal())) + 1e-6
    correlation = cov / np.outer(sd, sd)
    return (correlation + linalg.polar(correlation)[1]) / 2 * np.outer(sd, sd)


def moment_filter(counts, model, value, step):
    """One point of `run_filter`, and the covariance (time, 2 site, 2 site) after each update."""
    n, p, nu = model.n_sites, value["site_reporting_rate"], value["nu"]
    w = contact_matrix(model, [value[name] for name in model.parameter_names])

    level = 1.0  # the factor on both extra variances

    def f(state):
        hazard, noise = 1e-6 * value["import_rate"], value["site_noise"] * np.sqrt(level)
        return derivative(state, w, value["eta"], hazard=hazard, site_noise=noise, floor=True)

    def count_moments(m, v, p):
        return p * m, nu * p * m + p**2 * (v + level * value["reporting_noise"] ** 2 * (m**2 + v))

    def mapped(matrix, state):
        return np.vstack([matrix @ state[:-1] @ matrix.T, matrix @ state[-1]])

    y = value["initial_infectious"] * np.eye(n)[value["source"]]
    state = np.vstack([np.zeros((2 * n, 2 * n)), np.concatenate([model.population - y, y])])
    for elapsed in np.arange(0, value["lead"], step):
        state = rk4(f, state, min(step, value["lead"] - elapsed))

    freeze = np.vstack([np.eye(2 * n), np.eye(n, 2 * n)])  # (X, Y) to (X, Y, X0)
    difference = np.eye(3 * n) - np.eye(3 * n, k=-2 * n)  # (X, Y, X0) to (X, Y, D = X0 - X)
    rows = []
    for row in counts:
        state, steps = mapped(freeze, state), int(np.ceil(1 / step - 1e-9)) * (1 if rows else 4)
        for _ in range(steps):
            state = rk4(f, state, 1 / steps)
        state = mapped(difference, state)
        cov, new = state[:-1], np.maximum(state[-1, 2 * n :], SMALLEST_MEAN / p)
        predicted = count_moments(new, np.maximum(cov.diagonal()[2 * n :], 0), p)
        log_p, change = np.zeros(n), np.zeros(2 * n)
        squares, weights = [1.0], [1.0]  # as if one more count had held no surprise
        for i in np.flatnonzero(~np.isnan(row)):
            c = cov[2 * n + i].copy()
            m, v = max(new[i], SMALLEST_MEAN / p[i]), max(c[2 * n + i], 1e-300)
            mean, variance = count_moments(m, v, p[i])
            log_p[i] = log_pmf(row[i], mean, variance) + special.gammaln(row[i] + 1)
            square = (row[i] - mean) ** 2 / variance
            squares.append(26 * square / (23 + square))
            weights.append(1 - nu * mean / variance)
            # D is gamma, and the count is Poisson in units that give it the reporting variance.
            unit = (variance / p[i] ** 2 - v) / m
            shape, rate = m**2 / v + row[i] / p[i] / unit, m / v + 1 / unit
            if v > 1e-12:
                slope = c / v
                cov += np.outer(slope, slope) * (shape / rate / rate - v)
                change += slope[: 2 * n] * (shape / rate - m)
                new = _shifted(new, slope[2 * n :] * (shape / rate - m))
        mean = _shifted(np.maximum(state[-1, : 2 * n], 0), change)
        mean[:n] = np.minimum(mean[:n], model.population)
        state = np.vstack([repaired(cov[: 2 * n, : 2 * n]), mean])
        level *= 1 + value["noise_adaptation"] * (np.average(squares, weights=weights) - 1)
        rows.append((log_p, *predicted, mean[:n], mean[n:], state[:-1]))
    *fields, covariances = (np.array(field) for field in zip(*rows, strict=True))
    return fields, covariances

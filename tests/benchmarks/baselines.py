"""What the library is timed against: other people's solvers, each given its best settings."""

import itertools

import numpy as np
import twins
from scipy.integrate import solve_ivp


def scipy_mean_x(model, theta, times, method, rtol, atol):
    """Solve all the forward equations with `solve_ivp`, and return mu_X (time, site).

    The right-hand side is whole-array NumPy with a dense W, which at 25 sites beats a sparse one.
    """
    w, n, eta = twins.contact_matrix(model, theta), model.n_sites, model.eta
    x, y = np.arange(n), np.arange(n, 2 * n)
    diagonals = np.concatenate([2 * n * a + b for a, b in itertools.product((x, y), repeat=2)])

    def derivative(_, flat):
        cov, mean_x, mean_y = flat[: -2 * n].reshape(2 * n, 2 * n), flat[-2 * n : -n], flat[-n:]
        force, recoveries = w @ mean_y, eta * mean_y
        rate = mean_x * force + np.einsum("ik,ik->i", w, cov[:n, n:])
        flow = force[:, None] * cov[:n] + (mean_x[:, None] * w) @ cov[n:]
        drift = np.concatenate([-flow, flow - eta * cov[n:]])
        out = np.concatenate([(drift + drift.T).ravel(), -rate, rate - recoveries])
        out[diagonals] += np.concatenate([rate, -rate, -rate, rate + recoveries])
        return out

    start = np.concatenate([np.zeros(4 * n * n), twins.initial_state(model)])
    solution = solve_ivp(derivative, (0, times[-1]), start, method, times, rtol=rtol, atol=atol)
    return solution.y[-2 * n : -n].T


def loosest_scipy_settings(accurate_enough):
    """For each explicit method and scale of atol, the loosest (method, rtol, atol) that will do."""
    for method, people in itertools.product(("RK23", "RK45", "DOP853"), (1, 1e3, 1e5)):
        ladder = ((method, rtol, people * rtol) for rtol in 10 ** -np.arange(1, 10, 0.5))
        yield from itertools.islice(filter(accurate_enough, ladder), 1)


def rebop_events(model, theta, times, *, sparse, seed):
    """Draw one path with rebop, as mass-action reactions, and return its number of events."""
    import rebop  # an optional extra

    w, sites, system = twins.contact_matrix(model, theta), range(model.n_sites), rebop.Gillespie()
    # The direct method searches the reactions in order, so the likeliest come first.
    for i in sites:
        system.add_reaction(model.eta, [f"Y{i}"], [])
    for i, k in sorted(np.argwhere(w), key=lambda pair: -w[tuple(pair)]):
        system.add_reaction(w[i, k], [f"X{i}", f"Y{k}"], [f"Y{i}", f"Y{k}"])
    names, start = [f"{kind}{i}" for kind in "XY" for i in sites], twins.initial_state(model)
    initial = dict(zip(names, map(int, start), strict=True))
    path = system.run(initial, times[-1], len(times), rng=seed, sparse=sparse)
    fall_x, fall_y = (start - [path[name].values[-1] for name in names]).reshape(2, -1).sum(axis=1)
    return 2 * fall_x + fall_y

"""`spatial-sir simulate`: one exact outbreak, written as the files that `fit` reads."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd

from spatial_sir.model import Array, Model, lattice
from spatial_sir.process import report_counts, simulate
from spatial_sir.readers import MAX_STEPS, InputError, parse_time, write_csv
from spatial_sir.readers.outbreak import find_site, read_map
from spatial_sir.workflow.folders import SIMULATED_FILES, replacing
from spatial_sir.workflow.units import in_steps, within

MOST_PEOPLE = 5e8  # every infection is drawn, and the loop cannot be interrupted


def write_simulation(
    folder: Path,
    *,
    sites: str | None = None,
    edges: str | None = None,
    areas: str | None = None,
    infectious_period: str = "7d",
    interval: str = "7d",
    steps: int = 30,
    beta: float | None = None,
    phi: float | None = None,
    nu: float = 3.0,
    reporting_rate: float = 0.2,
    source: str | None = None,
    start: str = "2024-01-01",
    initial_infectious: int = 100,
    seed: int = 0,
) -> str:
    """Write counts, sites, edges and the true values. Returns a summary for the user."""
    taken = [name for name in SIMULATED_FILES if (folder / name).exists()]
    if taken and "truth.json" not in taken:
        raise InputError(
            f"--out: {folder / taken[0]} is not from an earlier simulation, and may be real data. "
            "Give another folder."
        )
    labels, population, weights = _map(sites, edges, areas)
    days = in_steps(interval, 1, "--interval")
    if days % 1 or days > 366:
        raise InputError(f"--interval must be from 1 to 366 whole days, not {interval}.")
    eta = 1 / in_steps(infectious_period, days, "--infectious-period")
    beta, phi = 1.3 * eta if beta is None else beta, 0.05 * eta if phi is None else phi
    first = parse_time(start, name="--start")
    if not isinstance(first, pd.Timestamp):
        raise InputError(f"--start must be a date, such as 2024-01-01, not {start}.")
    try:
        index = int(population.argmax()) if source is None else find_site(labels, source)
    except InputError as error:
        raise InputError(f"--source: {error}") from None
    within(steps, "--steps", 2, MAX_STEPS)
    within(beta, "--beta", 0, 1000)
    within(phi, "--phi", 0, 1000)
    within(nu, "--nu", 1.001, 1e6)
    within(reporting_rate, "--reporting-rate", 1e-6, 1)
    within(initial_infectious, "--initial-infectious", 1, population[index])
    within(seed, "--seed", 0, 2**64)
    within(population.sum(), "The total population in --sites", 1, MOST_PEOPLE)

    model = Model(
        population=population,
        adjacency=weights,
        eta=eta,
        source=index,
        initial_infectious=initial_infectious,
    )
    rng = np.random.default_rng(seed)
    path = simulate(model, [beta, phi], np.arange(steps + 1), seed=rng)
    counts = report_counts(path.new_infections, reporting_rate, nu, seed=rng)

    times = pd.date_range(first, periods=steps, freq=f"{days:.0f}D")
    cells = pd.MultiIndex.from_product([labels, times], names=["site", "time"])
    a, b = np.nonzero(np.triu(weights))
    names = np.array(labels, dtype=object)
    tables = {
        "counts.csv": pd.DataFrame({"count": counts.T.ravel()}, cells).reset_index(),
        "sites.csv": pd.DataFrame({"site": names, "population": population}),
        "edges.csv": pd.DataFrame(
            {"site_a": names[a], "site_b": names[b], "weight": weights[a, b]}
        ),
    }
    truth = {
        **{"beta": beta, "phi": phi, "eta": eta, "reporting_rate": reporting_rate, "nu": nu},
        **{"source": labels[index], "initial_infectious": initial_infectious},
        **{"start": str(first.date()), "lead": 0, "seed": seed, "synthetic": True},
    }
    with replacing(folder, SIMULATED_FILES) as scratch:
        for name, table in tables.items():
            write_csv(table, scratch / name)
        (scratch / "truth.json").write_text(json.dumps(truth, indent=2) + "\n")

    command = ["spatial-sir", "fit", folder / "counts.csv", "--sites", folder / "sites.csv"]
    command += ["--edges", folder / "edges.csv", "--infectious-period", infectious_period]
    return (
        f"Simulated {path.new_infections.sum():,} infections and {counts.sum():,} cases at "
        f"{len(labels)} sites. The true values are in {folder / 'truth.json'}. To fit them:\n"
        + shlex.join(map(str, [*command, "--out", folder / "fit"]))
    )


def _map(sites: str | None, edges: str | None, areas: str | None) -> tuple[list[str], Array, Array]:
    """Labels, whole populations and dense weights: the user's, or those of a small grid."""
    if not (sites or edges or areas):
        labels = [f"{row}{column}" for row in "ABC" for column in range(1, 5)]
        return labels, np.full(len(labels), 200_000), lattice(3, 4).toarray()
    if not sites or not (edges or areas):
        raise InputError("A map needs both --sites and either --edges or --areas.")
    chart = read_map(sites, edges=edges, areas=areas)
    return chart.labels, np.ceil(chart.population).astype(int), chart.adjacency.toarray()

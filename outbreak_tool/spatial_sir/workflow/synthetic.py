"""`spatial-sir simulate`: one exact outbreak, written as the files that `fit` reads."""

import json
import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from spatial_sir.filter.reporting.delay import DELAY_SHAPE
from spatial_sir.filter.reporting.weekdays import WEEK
from spatial_sir.gravity import USUAL_POWER, Gravity
from spatial_sir.model import Array, Model, lattice
from spatial_sir.process import report_counts, simulate
from spatial_sir.readers import MAX_STEPS, InputError, ReadOptions, parse_time
from spatial_sir.readers.outbreak import find_site
from spatial_sir.readers.places.links import edge_table
from spatial_sir.readers.places.read import Map
from spatial_sir.readers.read import read_map
from spatial_sir.workflow.folders import SIMULATED_FILES, write_files
from spatial_sir.workflow.units import in_steps, within

MOST_PEOPLE = 5e8  # every infection is drawn, and the loop cannot be interrupted
# By default a case infects this many at its own site, and this many at each neighbour. Under
# gravity phi is shared among all other sites, so it stands for about three neighbours.
_WITHIN, _BETWEEN = 1.3, {"neighbours": 0.05, "gravity": 0.15}
_GRID_DEGREES = 0.5  # between the default grid's sites, about 55 km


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
    latent_period: str | None = None,
    change: Sequence[str] = (),
    delay: str | None = None,
    weekdays: str | Sequence[float] | None = None,
    coupling: str = "neighbours",
    gravity_power: float | None = None,
    **reading: Any,
) -> str:
    """Write counts, sites, edges and the true values. Returns a summary for the user.

    The arguments are the command's flags. `reading` holds those that are fields of `ReadOptions`.
    """
    taken = [name for name in SIMULATED_FILES if (folder / name).exists()]
    if taken and "truth.json" not in taken:
        raise InputError(
            f"--out: {folder / taken[0]} is not from an earlier simulation, and may be real data. "
            "Give another folder."
        )
    by_gravity = coupling == "gravity"
    if gravity_power is not None and not by_gravity:
        raise InputError("--gravity-power needs --coupling gravity.")
    power = USUAL_POWER if gravity_power is None else gravity_power
    within(power, "--gravity-power", 0, 10)
    chart = _map(sites, edges, areas, ReadOptions(**reading), power if by_gravity else None)
    labels, population = chart.labels, chart.population
    days = in_steps(interval, 1, "--interval")
    if days % 1 or days > 366:
        raise InputError(f"--interval must be from 1 to 366 whole days, not {interval}.")
    eta = 1 / in_steps(infectious_period, days, "--infectious-period")
    latent = 0.0 if latent_period is None else in_steps(latent_period, days, "--latent-period")
    beta = _WITHIN * eta if beta is None else beta
    phi = _BETWEEN[coupling] * eta if phi is None else phi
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
    changes = _changes(change, first, int(days), steps)

    delay_days = 0.0 if delay is None else in_steps(delay, days, "--delay") * days
    if delay_days >= days * steps:
        raise InputError(f"--delay {delay} is longer than the series. Check it, or raise --steps.")
    pattern = np.ones(WEEK) if weekdays is None else _weekdays(weekdays, days)

    # A change may fall on any day, and a delay be of any length, so then the clock runs in days.
    ticks = int(days) if changes or delay else 1
    factors = np.ones(steps * ticks)
    for day, factor in changes.items():
        factors[(day - first).days :] = factor
    model = Model(
        population=population,
        adjacency=chart.adjacency,
        eta=eta / ticks,
        latent_period=latent * ticks,
        source=index,
        initial_infectious=initial_infectious,
    )
    rng, ends = np.random.default_rng(seed), np.arange(0, ticks * steps + 1, 1 if delay else ticks)
    path = simulate(model, [beta / ticks, phi / ticks], ends, seed=rng, transmission=factors)
    times, due = pd.date_range(first, periods=steps, freq=f"{days:.0f}D"), path.new_infections
    if delay:
        due = delayed(due, delay_days, rng).reshape(steps, ticks, -1).sum(axis=1)
    counts = report_counts(due, reporting_rate * pattern[times.day_of_week, None], nu, seed=rng)

    truth = {
        **{"beta": beta, "phi": phi, "eta": eta, "reporting_rate": reporting_rate, "nu": nu},
        **{"source": labels[index], "initial_infectious": initial_infectious},
        **{"start": str(first.date()), "lead": 0, "seed": seed, "synthetic": True},
        **{"latent_period": latent, "coupling": coupling, "directed": chart.directed},
        **{"delay": delay_days / days, "weekdays": pattern.tolist()},
        "gravity_power": power if by_gravity else None,
        "changes": [{"from": str(day.date()), "factor": f} for day, f in changes.items()],
    }
    files = {**_tables(chart, times, counts), "truth.json": json.dumps(truth, indent=2) + "\n"}
    write_files(folder, files)

    command = ["spatial-sir", "fit", folder / "counts.csv", "--sites", folder / "sites.csv"]
    if by_gravity:
        command += ["--coupling", "gravity"]
    else:
        command += ["--edges", folder / "edges.csv"]
        if chart.directed:
            command += ["--directed"]
    command += ["--infectious-period", infectious_period]
    if latent_period is not None:
        command += ["--latent-period", latent_period]
    if delay is not None:
        command += ["--delay", delay]
    return (
        f"Simulated {path.new_infections.sum():,} infections and {counts.sum():,} cases at "
        f"{len(labels):,} sites. The true values are in {folder / 'truth.json'}. To fit them:\n"
        + shlex.join(map(str, [*command, "--out", folder / "fit"]))
    )


def delayed(infections: Array, mean: float, rng: np.random.Generator) -> Array:
    """Daily infections (day, site) by the day on which they are counted, after a gamma delay."""
    days = np.arange(len(infections))
    later = stats.gamma.sf(days + 0.5, DELAY_SHAPE, scale=mean / DELAY_SHAPE)
    staying = later / np.maximum(np.r_[1, later[:-1]], 1e-300)
    counted, waiting = np.zeros_like(infections), infections
    for lag in days:
        still = rng.binomial(waiting, staying[lag])
        counted[lag:] += waiting - still
        waiting = still[:-1]
    return counted


def _weekdays(factors: str | Sequence[float], days: float) -> Array:
    """The factors on reporting from Monday to Sunday, scaled to average 1."""
    if days != 1:
        raise InputError("--weekdays is for daily counts. Add --interval 1d.")
    parts = factors.split(",") if isinstance(factors, str) else factors
    values = pd.to_numeric(pd.Series(parts), errors="coerce").to_numpy(float)
    if len(values) != WEEK or not np.all(np.isfinite(values) & (values >= 0)) or not values.any():
        raise InputError(
            "--weekdays must be seven factors of 0 or more, from Monday, as in "
            f"1.3,1.3,1.2,1.1,1.1,0.6,0.4; not {factors}."
        )
    return values / values.mean()


def _map(
    sites: str | None,
    edges: str | None,
    areas: str | None,
    options: ReadOptions,
    power: float | None,
) -> Map:
    """The user's map or a small grid, with whole populations; linked by gravity, given a power."""
    by_gravity = power is not None
    if by_gravity and edges:
        raise InputError("--coupling gravity links the sites by their positions: drop --edges.")
    if not (sites or edges or areas):
        labels = [f"{row}{column}" for row in "ABC" for column in range(1, 5)]
        row, column = np.indices((3, 4)).reshape(2, -1)
        positions = _GRID_DEGREES * np.column_stack([column, -row]) if by_gravity else None
        chart = Map(labels, np.full(len(labels), 200_000), lattice(3, 4), positions=positions)
    elif not sites or not (edges or areas or by_gravity):
        raise InputError("A map needs --sites, with --edges, --areas or --coupling gravity.")
    else:
        chart = read_map(
            sites, edges=edges, areas=areas, options=options, links_optional=by_gravity
        )
    within(chart.population.sum(), "The total population in --sites", 0, MOST_PEOPLE)
    chart = replace(chart, population=np.ceil(chart.population).astype(int))
    if power is None:
        return chart
    if chart.positions is None:
        raise InputError(
            f"--coupling gravity needs positions. Add columns longitude and latitude, in degrees, "
            f"to {sites}, or give --areas in degrees."
        )
    adjacency = Gravity(chart.positions, chart.population).adjacency(power)
    return replace(chart, adjacency=adjacency, directed=True)


def _changes(
    texts: Sequence[str], first: pd.Timestamp, days: int, steps: int
) -> dict[pd.Timestamp, float]:
    """The factor on transmission from each day on, in order, from texts WHEN:FACTOR."""
    last, changes = first + pd.DateOffset(days=days * steps - 1), {}
    for text in texts:
        flag, (when, _, number) = f"--change {text}", text.rpartition(":")
        try:
            factor = float(number if when else "")
        except ValueError:
            raise InputError(
                f"{flag}: write WHEN:FACTOR, as in 2024-03-04:0.5 or 10:0.5."
            ) from None
        within(factor, f"{flag}: the factor", 0, 1000)
        day = parse_time(when, name=flag)
        if not isinstance(day, pd.Timestamp):
            within(day, f"{flag}: the interval", 1, steps)
            day = first + pd.DateOffset(days=days * (day - 1))
        if not first <= day <= last:
            raise InputError(f"{flag}: give a date from {first.date()} to {last.date()}.")
        if day in changes:
            raise InputError(f"{flag}: {day.date()} already has a change. Give each day one.")
        changes[day] = factor
    return dict(sorted(changes.items()))


def _tables(chart: Map, times: pd.Index, counts: Array) -> dict[str, pd.DataFrame]:
    """The three files that `fit` reads, by name."""
    cells = pd.MultiIndex.from_product([chart.labels, times], names=["site", "time"])
    sites = pd.DataFrame({"site": chart.labels, "population": chart.population})
    if chart.positions is not None:
        sites[["longitude", "latitude"]] = chart.positions
    edges = edge_table(chart.labels, chart.adjacency, chart.directed)
    if chart.directed:  # a row of weight 0 says that a link is one way, even without --directed
        back = edges.assign(site_a=edges["site_b"], site_b=edges["site_a"], weight=0.0)
        edges = pd.concat([edges, back]).drop_duplicates(["site_a", "site_b"])
    return {
        "counts.csv": pd.DataFrame({"count": counts.T.ravel()}, cells).reset_index(),
        "sites.csv": sites,
        "edges.csv": edges,
    }

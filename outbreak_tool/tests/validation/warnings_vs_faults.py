"""How often each warning comes on outbreaks with the fault that it is meant to catch, and without.

Every outbreak is an exact wave on a random map of eight sites, with one thing changed. Those with
nothing changed give the false alarms; `drift_vs_prior` counts them on drifting outbreaks too.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from harness import SEED, in_parallel
from matplotlib.figure import Figure
from random_maps import NU, as_outbreak, random_map

import spatial_sir
from spatial_sir.model import Model
from spatial_sir.process import report_counts, simulate

SITES, LEAD = 8, 2


def smoothed(counts, rng):
    return pd.DataFrame(counts).rolling(4, min_periods=1).mean().round().to_numpy()


def mistyped(counts, rng):
    """One of the counts above 20 gains a 0."""
    counts[1:][tuple(rng.choice(np.argwhere(counts[1:] > 20)))] *= 10
    return counts


def erratic(counts, rng):
    """Two sites' counts are out by a factor of 4 or so, from week to week."""
    counts[:, :2] = counts[:, :2] * rng.lognormal(-1, 1.4, (len(counts), 2))
    return counts


def unlinked(counts, rng):
    """About one case a week at each site, none of which causes another."""
    return rng.poisson(1, counts.shape)


class Case(NamedTuple):
    fault: str
    warning: str = ""
    constant: bool = False  # how it is fitted
    people: int = 100_000
    first: int = 100
    beta: float = 1.3
    rate: float = 0.2
    weeks: int = 30
    factors: tuple = (1,)  # on transmission, week by week; the last holds
    roughness: float = 0.0  # the SD of log transmission, by site and week
    edit: Callable = lambda counts, rng: counts


CASES = (
    Case("none"),
    Case("counts are 4-week means", "one-sided errors", edit=smoothed),
    Case("a count gains a 0", "outliers", edit=mistyped),
    Case("two sites report erratically", "predictive coverage", edit=erratic),
    Case("70% infected, 1% reported", "implied attack rate", beta=1.6, rate=0.01),
    Case("1 in 2,000 reported", "low counts", rate=0.0005),
    Case("every case is imported", "imports", edit=unlinked),
    Case("R0 is 4", "coarse counts", beta=3.8, weeks=12),
    Case("transmission falls to a third", "first rates", people=10**6, factors=(2.1,) * 5 + (0.7,)),
    Case("none", constant=True),
    Case("a lockdown", "wrong trend", True, 10**6, weeks=22, factors=(1,) * 14 + (0.55,)),
    Case("a lockdown lifts", "several waves", True, factors=(1.2,) * 9 + (0.4,) * 5 + (1.4,)),
    Case("transmission is rough", "large noise", True, roughness=0.4),
    Case("the first weeks are lost", "doubtful origin", True, edit=lambda counts, rng: counts[14:]),
    Case("sites of 300 people", "fadeout", True, people=300, first=20, rate=0.8),
    Case("counts begin after the peak", "late start", beta=3.8, edit=lambda counts, _: counts[3:]),
)


def replicate(number, index):
    case, rng = CASES[number], np.random.default_rng([SEED, number, index])
    land = random_map(rng, SITES, case.people)
    model = Model(
        population=land.population, adjacency=land.adjacency, eta=1, initial_infectious=case.first
    )
    weeks = np.arange(LEAD + case.weeks + 1)
    factors = np.take(case.factors, weeks, mode="clip")[:, None]
    factors = factors * rng.lognormal(0, case.roughness, (len(weeks), SITES))
    path = simulate(model, (case.beta, 0.05), weeks[LEAD:], seed=rng, transmission=factors)
    counts = case.edit(report_counts(path.new_infections, case.rate, NU, seed=rng), rng)
    row = {"fit": "--constant" if case.constant else "default", "fault": case.fault}
    row |= {"meant_warning": case.warning, "outbreaks": 1}
    try:
        fit = spatial_sir.fit(
            as_outbreak(land, counts),
            infectious_period="7d",
            constant=case.constant,
            seed=index,
            jobs=1,
        )
    except spatial_sir.InputError as error:
        print(f"{case.fault}, outbreak {index}: {error}")
        return row | {"failed": 1}
    found = [finding.check for finding in fit.findings]
    row |= {"failed": 0, "unconverged": not fit.posterior.converged}
    row |= {"meant": case.warning in found, "any": bool(found)}
    return row | {"serious": any(f.grave for f in fit.findings)} | dict.fromkeys(found, 1)


def run(flags):
    outbreaks = flags.replicates or (1 if flags.quick else 10)
    sizes = [outbreaks * (1 if case.warning or flags.quick else 2) for case in CASES]
    calls = [(number, index) for number, size in enumerate(sizes) for index in range(size)]
    rows = pd.DataFrame(in_parallel(replicate, calls, "fits"))
    table = rows.groupby(["fit", "fault", "meant_warning"], sort=False).sum().astype(int)
    table = table.reset_index()

    figure = Figure(figsize=(7, 4.5))
    axes, names = figure.subplots(), table.fit + ": " + table.fault
    axes.barh(names, table["any"] / table.outbreaks, color="0.8", label="any warning")
    axes.barh(names, table.meant / table.outbreaks, height=0.4, label="the one meant for it")
    axes.set(xlabel="share of outbreaks", xlim=(0, 1))
    axes.invert_yaxis()
    figure.legend(loc="outside lower center", ncols=2)
    return table, figure

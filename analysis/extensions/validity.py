"""Where the paper's method holds: the closure and the fit's coverage, against exact outbreaks.

The rule of `spatial_sir.inference.validity`, and its limit, were chosen on the lattices. The
irregular maps played no part in that, and score it. Time is in infectious periods.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
import published
import runtime
import sim_study_1
import sim_study_2
from brazil import data
from common.effort import Effort
from common.run import Run, Sizes, section
from joblib import delayed
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import distance_matrix

from extensions.validity_figure import draw
from extensions.validity_tasks import Setting, Stream, rule_at_truth, trial, window
from spatial_sir.inference.validity import LARGEST_EMULATOR_ERROR, LARGEST_TIMING_ERROR
from spatial_sir.model import Model, lattice
from spatial_sir.process import Solver

SEED = 4
MAPS = ("lattices", "irregular")  # a set's place is part of its seed
MISS = 3  # a fit misses if the truth of beta or phi is more posterior SDs than this from the mean
CAUGHT = 0.9  # the share of the misses that a rule must catch
FINE = Solver("rk4", 0.05)

# The number first infectious, R0, the links' share of R0, and each site's population
GRID = tuple(product((10, 30, 100, 1000), (1.5, 4.0), (0.03, 0.1, 0.5), (10_000, 200_000)))
# What a rule might rest on, and whether its high (1) or its low (-1) values would warn
CANDIDATES = {
    "initial_infectious": -1,
    "r0": -1,
    "link_share": -1,
    "population": 1,
    "timing_error": 1,
}


@dataclass(frozen=True, kw_only=True)
class ValiditySizes(Sizes):
    """`replicates` is the number of fits in each setting of the grid."""

    grid: tuple[tuple[int, float, float, int], ...]
    paths: int  # in each setting of the grid, for the closure's error
    irregular_maps: int
    irregular_fits: int  # on each
    effort: Effort


FULL = ValiditySizes(
    replicates=6,
    design_size=600,
    grid=GRID,
    paths=30,
    irregular_maps=60,
    irregular_fits=4,
    effort=Effort(target_ess=100, max_iterations=120),
)
QUICK = ValiditySizes(
    replicates=1,
    design_size=200,
    grid=((10, 4.0, 0.1, 10_000), (1000, 4.0, 0.1, 10_000)),
    paths=10,
    irregular_maps=2,
    irregular_fits=1,
    effort=Effort(max_iterations=20),
)


def main(run: Run[ValiditySizes]) -> None:
    sizes = run.sizes
    grid = [on_lattice(*point) for point in sizes.grid]
    others = [irregular([run.seed, 1, i, Stream.MAP]) for i in range(sizes.irregular_maps)]
    results = (
        trials(run, "lattices", grid, paths=sizes.paths, replicates=sizes.replicates),
        trials(run, "irregular", others, paths=0, replicates=sizes.irregular_fits),
    )
    settings, fits = (pd.concat(parts, ignore_index=True) for parts in zip(*results, strict=True))

    judged = judge(fits)
    settings, paper = with_coverage(settings, fits, judged), papers_analyses()
    rule, rivals = scores(judged), candidates(judged, settings)
    run.table("validity", settings)
    run.table("validity_fits", fits)
    run.table("validity_candidates", rivals)
    run.table("validity_rule", rule)
    run.table("validity_paper", paper)
    run.figure("validity", draw(settings, judged, paper, MISS))
    run.note(largest_timing_error=LARGEST_TIMING_ERROR, paths=sizes.paths, **sizes.effort)

    print(f"The rule: distrust a fit whose timing error is over {LARGEST_TIMING_ERROR:g}.")
    for table in (rivals, rule, paper):
        print(table.to_string(index=False, float_format="%.3g"))
    print(
        f"The method refused {settings.refused.sum()} of {len(settings)} settings. Of {len(fits)} "
        f"fits, {fits.failed.sum()} failed and {settings.converged.sum():.0f} converged."
    )


def on_lattice(first: int, r0: float, link_share: float, population: int) -> Setting:
    """Six equal sites, with the outbreak starting in a corner."""
    model = Model(
        population=np.full(6, population),
        adjacency=lattice(2, 3),
        eta=1,
        reporting_rate=0.5,
        initial_infectious=first,
    )
    return with_rates(model, r0, link_share, nu=3.0)


def irregular(seed: list[int]) -> Setting:
    """Unequal sites scattered on a square: the shortest tree joins them, and each its near ones."""
    rng = np.random.default_rng(seed)

    def log_uniform(lower: float, upper: float) -> float:
        return float(np.exp(rng.uniform(np.log(lower), np.log(upper))))

    n = rng.choice([4, 5, 7, 8, 9, 10])
    places = rng.random((n, 2))
    distance = distance_matrix(places, places)
    links = (minimum_spanning_tree(distance).toarray() > 0) | (distance < 1 / np.sqrt(n))
    model = Model(
        population=np.round(log_uniform(10_000, 200_000) * rng.lognormal(0, 0.7, n)),
        adjacency=(links | links.T) & (distance > 0),
        eta=1,
        reporting_rate=rng.uniform(0.2, 1),
        source=int(rng.integers(n)),
        initial_infectious=round(log_uniform(10, 1000)),
    )
    return with_rates(model, log_uniform(1.4, 6), log_uniform(0.03, 0.7), nu=rng.uniform(2, 8))


def with_rates(model: Model, r0: float, link_share: float, nu: float) -> Setting:
    """R0 is (beta + phi lambda) / eta, where lambda is the adjacency's largest eigenvalue."""
    largest = np.linalg.eigvalsh(model.adjacency.toarray())[-1]
    beta, phi = r0 * model.eta * np.array([1 - link_share, link_share / largest])
    theta = round(float(beta), 6), round(float(phi), 6)
    return Setting(model=model, theta=theta, nu=nu, times=window(model, theta))


def describe(setting: Setting) -> dict[str, float]:
    """Its place on the map. R0 is the largest eigenvalue of the next-generation matrix."""
    model, (beta, phi) = setting.model, setting.model.transmission(setting.theta)
    links = phi * model.adjacency.toarray()
    values, vectors = np.linalg.eigh(np.diag(beta) + links)
    return {
        "sites": model.n_sites,
        "initial_infectious": model.initial_infectious,
        "r0": round(values[-1] / model.eta, 3),
        "link_share": round(vectors[:, -1] @ links @ vectors[:, -1] / values[-1], 3),
        "population": np.median(model.population),
        "reporting_rate": np.median(model.reporting_rate),
        "nu": setting.nu,
    }


def trials(
    run: Run[ValiditySizes], maps: str, settings: list[Setting], *, paths: int, replicates: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each setting, and a row for each fit."""
    sizes = paths, replicates, run.sizes.design_size, run.sizes.effort
    calls = [
        delayed(trial)(setting, *sizes, [run.seed, MAPS.index(maps), i])
        for i, setting in enumerate(settings)
    ]
    rows, fits = [], []
    for i, (facts, table) in enumerate(run.parallel(maps, calls)):
        which = {"maps": maps, "setting": i}
        rows.append(which | describe(settings[i]) | facts)
        fits += [which | row for row in table.to_dict("records")]
    return pd.DataFrame(rows), pd.DataFrame(fits)


def judge(fits: pd.DataFrame) -> pd.DataFrame:
    """The fits that did not fail, with whether each misses and whether it warns."""
    done = fits[~fits.failed].astype(dict.fromkeys(["covers_beta", "covers_phi"], bool))
    distance = done[["z_beta", "z_phi"]].abs().max(axis=1)
    rule = done.timing_error > LARGEST_TIMING_ERROR
    solve = (done.emulator_error > LARGEST_EMULATOR_ERROR) | (done.diverged_share > 0)
    return done.assign(distance=distance, miss=distance > MISS, rule=rule, either=rule | solve)


def with_coverage(settings: pd.DataFrame, fits: pd.DataFrame, judged: pd.DataFrame) -> pd.DataFrame:
    keys = ["maps", "setting"]
    tried = fits.groupby(keys).agg(fits=("failed", "size"), failed=("failed", "sum"))
    results = judged.groupby(keys).agg(
        converged=("converged", "sum"),
        coverage_beta=("covers_beta", "mean"),
        coverage_phi=("covers_phi", "mean"),
        misses=("miss", "sum"),
        warned=("rule", "sum"),
    )
    return settings.join(tried, on=keys).join(results, on=keys)


def candidates(judged: pd.DataFrame, settings: pd.DataFrame) -> pd.DataFrame:
    """On the lattices: the laxest limit on each that catches enough misses, and what it costs."""
    places = settings.set_index(["maps", "setting"])[list(CANDIDATES)].drop(columns="timing_error")
    fits = judged[judged.maps == "lattices"].join(places, on=["maps", "setting"])
    rows = []
    for name, sign in CANDIDATES.items():
        risk = sign * fits[name]
        limit = risk[fits.miss].quantile(1 - CAUGHT, interpolation="lower")
        row = {"quantity": name, "warns_from": sign * limit, "and": "up" if sign > 0 else "down"}
        rows.append(row | _score(fits, risk >= limit))
    return pd.DataFrame(rows)


def scores(judged: pd.DataFrame) -> pd.DataFrame:
    """For each set of maps: the rule alone, and with the warnings from the accurate solve."""
    rows = [
        {"maps": maps, "warning": warning} | _score(fits, fits[warning])
        for maps, fits in judged.groupby("maps", sort=False)
        for warning in ("rule", "either")
    ]
    return pd.DataFrame(rows)


def _score(fits: pd.DataFrame, warned: pd.Series) -> dict[str, float]:
    """A good fit is any that does not miss. Coverage is of the 95% intervals."""
    row = {"fits": len(fits), "warned": warned.sum(), "misses": fits.miss.sum()}
    row |= {"misses_warned": warned[fits.miss].mean(), "good_warned": warned[~fits.miss].mean()}
    for label, chosen in (("unwarned", ~warned), ("warned", warned)):
        for name in ("beta", "phi"):
            row[f"coverage_{name}_{label}"] = fits[f"covers_{name}"][chosen].mean()
    return row


def papers_analyses() -> pd.DataFrame:
    """The rule at the truth of each study, and at the published estimates for Zika."""
    settings = {}
    studies = {"Study 1": sim_study_1.STUDY, "Study 2": sim_study_2.study(sim_study_2.SEED)}
    for name, study in studies.items():
        for scenario in study.scenarios:
            model = replace(study.model, reporting_rate=scenario.reporting_rate)
            setting = Setting(model=model, theta=study.theta, nu=scenario.nu, times=study.times)
            settings[name, scenario.name] = setting
    country = data.load()
    if country.synthetic:
        print("Without its data, Zika is left off the map.")
    else:
        # The paper gives no estimate of nu, so this is from our fit of its model.
        ours = pd.read_csv(runtime.ROOT / "paper" / "tables" / "zika.csv", index_col=[0, 1, 2, 3])
        nu = ours.value["base", "full", "nu", "mean"]
        theta = tuple(mean for mean, *_ in published.ZIKA["base"].values())
        settings["Zika", "base"] = Setting(
            model=country.model, theta=theta, nu=nu, times=country.times
        )
    table = pd.DataFrame(
        {"analysis": name, "scenario": scenario}
        | describe(setting)
        | {"timing_error": rule_at_truth(setting, FINE)}
        for (name, scenario), setting in settings.items()
    )
    return table.assign(warns=~(table.timing_error <= LARGEST_TIMING_ERROR))


if __name__ == "__main__":
    with section("validity", __doc__, seed=SEED, full=FULL, quick=QUICK) as run:
        main(run)

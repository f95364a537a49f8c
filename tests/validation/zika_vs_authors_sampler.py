"""Does the authors' sampler, or the draw of the design, explain why Zika's `base` is not theirs?

The chains run on `base`'s own emulator, from the cache of the full run, or else built here. The
other designs are smaller, and give the bases alone: kriging is from points near the posterior.
"""

import numpy as np
import pandas as pd
import published
import scripted_chain
import zika
from arviz_stats.base import array_stats
from brazil import data, figures, tasks
from common import cache
from common.run import build
from harness import SEED, in_parallel
from matplotlib.figure import Figure

from spatial_sir.emulator import latin_hypercube
from spatial_sir.inference import Priors
from spatial_sir.inference.hierarchical.density import HierarchicalDensity

CHAINS = [("scripts", 1), ("scripts", 2), ("scripts", 3), ("corrected", 1)]  # second stage, seed
DESIGN_SEEDS, OTHER_DESIGN_SIZE = (1, 2, 3), 10_000
QUICK_SHARE = 0.005  # of the chain's length
BASE = zika.PAPER_SCENARIOS["base"]


def emulator(country, size, seed):
    sources, stream = [country.model.source], [seed, zika.Stream.DESIGN]
    design = latin_hypercube(zika.BOUNDS, size, sources=sources, seed=stream)
    recipe = zika.recipe(country, design, BASE)
    if not cache.is_whole(recipe.path):
        build([recipe])
    return recipe.path


def scripted(country, path, second_stage, seed, share):
    """theta (1, draw, parameter)."""
    counts, model = country.counts.astype(float), country.model
    density = HierarchicalDensity(counts, model, cache.load_emulator(path), "full", Priors())
    lengths = (int(share * n) for n in (scripted_chain.BURN_IN, scripted_chain.DRAWS))
    rule = scripted_chain.SECOND_STAGES[second_stage]
    return scripted_chain.run_chain(density, rule, *lengths, [SEED, seed])[None]


def ours(country, path, seed):
    """theta (chain, draw, parameter)."""
    fit = tasks.paper_method(
        country.counts,
        country.model,
        path,
        variant="full",
        repair=BASE.repair,
        focus=zika.QUICK.usual_focus,
        seed=[SEED, seed],
        effort=zika.FULL.paper_effort,
    )
    return np.stack(list(fit.traces.values()), axis=-1)


def rows(sampler, seed, size, theta):
    for (name, (_, low, high)), draws in zip(
        published.ZIKA["base"].items(), np.moveaxis(theta, -1, 0), strict=True
    ):
        lower, upper = np.quantile(draws, [0.025, 0.975])
        yield {
            "sampler": sampler,
            "seed": seed,
            "design_size": size,
            "draws": draws.size,
            "parameter": name,
            "mean": draws.mean(),
            "lower95": lower,
            "upper95": upper,
            "ess": float(array_stats.ess(draws)),
            "share_in_published": np.mean((low < draws) & (draws < high)),
        }


def run(flags):
    country = data.load()
    if country.synthetic:
        raise SystemExit("zika_vs_authors_sampler needs the Zika files: see docs/reproducing.md")
    size = (zika.QUICK if flags.quick else zika.FULL).design_size
    path, share = emulator(country, size, zika.SEED), QUICK_SHARE if flags.quick else 1
    chains = in_parallel(scripted, [(country, path, *chain, share) for chain in CHAINS], "chains")
    other = min(size, OTHER_DESIGN_SIZE)
    seeds = DESIGN_SEEDS[: 1 if flags.quick else None]
    fits = in_parallel(ours, [(country, emulator(country, other, s), s) for s in seeds], "designs")
    results = [(*chain, size, theta) for chain, theta in zip(CHAINS, chains, strict=True)]
    results += [("other_design", s, other, theta) for s, theta in zip(seeds, fits, strict=True)]

    figure = Figure(figsize=(7, 2.7))
    for k, axes in enumerate(figure.subplots(1, 3)):
        name, label = list(figures.PARAMETERS.items())[k]
        axes.axhspan(*published.ZIKA["base"][name][1:], color="0.88", label="published 95%")
        for (stage, seed), [theta] in zip(CHAINS, chains, strict=True):
            kept = np.linspace(0, len(theta) - 1, 500).astype(int)
            axes.plot(kept / 1000, theta[kept, k], linewidth=0.5, label=f"{stage}, seed {seed}")
        axes.set(xlabel="Thousand draws after burn-in", ylabel=label)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return pd.DataFrame([row for result in results for row in rows(*result)]), figure

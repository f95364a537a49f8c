"""Does a single chain like the authors', started at the base fit, give their discrepancy estimates?

It runs on `base`'s own emulator, from the cache of the full run, or else built here.
"""

import numpy as np
import pandas as pd
import published
import zika
from arviz_stats.base import array_stats
from brazil import data, figures
from common import cache
from common.run import build
from harness import SEED
from matplotlib.figure import Figure
from scripted_chain import Lengths, run_chain, scripted_second_stage

from spatial_sir.emulator import Emulator
from spatial_sir.inference import Priors
from spatial_sir.inference.density import HierarchicalDensity

FULL = Lengths(base=20_000, burn_in=100_000, draws=250_000)  # the last two are the authors'
QUICK = Lengths(base=400, burn_in=400, draws=1_000)
SHOWN = 2_000  # points of each trace


def run(flags):
    country = data.load()
    if country.synthetic:
        raise SystemExit("zika_discrepancy_chain needs the Zika files: see data/README.md")
    size, lengths = (
        (zika.QUICK.design_size, QUICK) if flags.quick else (zika.FULL.design_size, FULL)
    )
    recipe = zika.recipe(country, zika.PAPER_SCENARIOS["base"], zika.BOUNDS, size, zika.SEED)
    if not cache.is_whole(recipe.path, Emulator.load):
        build([recipe])
    counts, emulator = country.counts.astype(float), cache.load_emulator(recipe.path)
    density = HierarchicalDensity(counts, country.model, emulator, "discrepancy", Priors())
    chain = run_chain(density, scripted_second_stage, lengths, SEED)
    return table(chain, lengths), traces(chain, lengths)


def table(chain, lengths):
    base, burn_in, kept = np.split(chain, np.cumsum(lengths[:2]))
    stretches = {"base": base[len(base) // 2 :], "burn_in": burn_in, "kept": kept}
    return pd.DataFrame(
        {
            "stretch": stretch,
            "iterations": len(draws),
            "parameter": name,
            "mean": draws.mean(),
            "lower95": np.quantile(draws, 0.025),
            "upper95": np.quantile(draws, 0.975),
            "ess": float(array_stats.ess(draws[None])),
        }
        for stretch, rows in stretches.items()
        for name, draws in zip([*figures.PARAMETERS, "nu"], rows.T, strict=True)
    )


def traces(chain, lengths):
    figure = Figure(figsize=(7, 2.7))
    shown = np.linspace(0, len(chain) - 1, SHOWN).astype(int)
    for k, (name, label) in enumerate(figures.PARAMETERS.items()):
        axes = figure.add_subplot(1, 3, k + 1)
        _, lower, upper = published.ZIKA["discrepancy"][name]
        axes.axhspan(lower, upper, color="0.88", label="Published 95% interval")
        axes.plot((shown - lengths.base) / 1000, chain[shown, k], linewidth=0.5, label="The chain")
        axes.axvline(0, color="C1", linewidth=0.7, label="The discrepancy is let in")
        axes.set(xlabel="Thousand iterations", ylabel=label)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure

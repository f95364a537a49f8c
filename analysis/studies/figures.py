"""The figures of a simulation study."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from scipy.stats import binom

from spatial_sir.model import Array
from studies.checks import Checks, Curves

SYMBOLS = {"beta": r"$\beta$", "beta0": r"$\beta_0$", "beta1": r"$\beta_1$", "phi": r"$\phi$"}
LINES = {
    "full": {"label": "Full model", "color": "C0", "linestyle": "-"},
    "mean_only": {"label": "Mean only", "color": "C1", "linestyle": "-."},
    "filter": {"label": "Moment filter", "color": "C2", "linestyle": (0, (3, 1))},
}


def emulator_curves(curves: Curves, days: Array, sites: dict[int, str]) -> Figure:
    """New infections at the named sites; below, the emulator minus the forward equations."""
    figure = Figure(figsize=(7, 4.3))
    axes = figure.subplots(2, len(sites), sharex=True, sharey="row", height_ratios=(2, 1))
    for (site, title), top, bottom in zip(sites.items(), *axes, strict=True):
        solved, emulated = curves.solved[:, site], curves.emulated[:, site]
        top.plot(days, curves.counts[:, site], ".", color="0.55", ms=3, label="Simulated counts")
        lines = top.plot(days, curves.neighbours[..., site].T, color="C3", linewidth=0.6)
        lines[0].set_label(f"{len(lines)} nearest design points")
        top.plot(days, solved, color="C0", linewidth=2, label="Forward equations")
        top.plot(days, emulated, "k--", linewidth=1, label="Emulator")
        bottom.axhline(0, color="C0", linewidth=0.8)
        bottom.plot(days, emulated - solved, "k--", linewidth=1)
        top.set_title(title)
        bottom.set_xlabel("Day")
    axes[0, 0].set_ylabel("New infections per day")
    axes[1, 0].set_ylabel("Emulator's error\n(infections per day)")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def emulator_diagnostics(checks: Checks) -> Figure:
    """The variogram of the emulator's weights, and the distribution of its error."""
    figure = Figure()
    left, right = figure.subplots(1, 2)
    variogram = checks.variogram
    left.plot("distance", "semivariance", "o", data=variogram, label="Empirical")
    matern = variogram["matern"]
    sill = matern @ variogram["semivariance"] / (matern @ matern)  # kriging does not depend on it
    left.plot(variogram["distance"], sill * matern, label="Kriging's Matérn 5/2, sill fitted")
    left.set(title="(a) Variogram of the weights", ylabel="Semivariance (standardised)")
    left.set_xlabel("Distance between design points (design SDs)")
    left.legend()

    for errors, label, style in (
        (checks.errors_near_truth, "Near the truth", "-"),
        (checks.errors_over_design, "Anywhere", "--"),
    ):
        right.ecdf(errors[np.isfinite(errors)], linestyle=style, label=label)
    right.axvline(checks.error_at_truth, color="0.4", linestyle=":", label="At the truth")
    right.set(title="(b) Error in new infections", xscale="log", ylabel="Share of test points")
    right.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    right.xaxis.set(major_formatter="{x:g}", minor_formatter="")
    right.set_xlabel("Largest error over sites and days (noise SDs)")
    right.legend(loc="lower right")
    return figure


def calibration(replicates: pd.DataFrame) -> Figure:
    """Nominal against achieved coverage of central intervals; a failed fit never covers."""
    panels = replicates.query("parameter != 'nu'").groupby(["parameter", "scenario"], sort=False)
    cells = sorted(panels, key=lambda panel: list(SYMBOLS).index(panel[0][0]))
    rows = -(-len(cells) // 3)
    figure = Figure(figsize=(7, 0.7 + 2.3 * rows))
    axes = figure.subplots(rows, 3, sharex=True, sharey=True, squeeze=False)
    nominal = np.linspace(0, 1, 101)
    n = replicates["replicate"].nunique()
    for ax, ((parameter, scenario), fits) in zip(axes.flat, cells, strict=False):
        lower, upper = binom.interval(0.95, n, nominal)
        band = f"95% range if calibrated ({n} replicates)"
        ax.fill_between(100 * nominal, 100 * lower / n, 100 * upper / n, color="0.87", label=band)
        ax.axline((0, 0), slope=1, color="0.4", linewidth=0.6)
        for model, of_model in fits.groupby("model", sort=False):
            below = of_model["below_truth"].to_numpy()
            achieved = np.mean(np.abs(2 * below - 1) < nominal[:, None], axis=1)
            ax.plot(100 * nominal, 100 * achieved, **LINES[model])
        ax.set(title=f"{SYMBOLS[parameter]}, {scenario}", aspect=1, xlim=(0, 100), ylim=(0, 101))
    for ax in axes[-1]:
        ax.set_xlabel("Nominal coverage (%)")
    for ax in axes[:, 0]:
        ax.set_ylabel("Achieved coverage (%)")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure

"""Fitting simulated outbreaks, and scoring the estimates against the truth."""

import time
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import spatial_sir

ESTIMATES = ["mean", "sd", "lower95", "upper95"]
RATIO = "phi / beta"


def recover(known, case, index, **settings):
    """The fit, or None if it fails, and a row for each parameter whose truth is known."""
    rows = pd.DataFrame({"truth": known.truth}).rename_axis("parameter")
    rows = rows.assign(case=case, outbreak=index, failed=False, unconverged=False, seconds=np.nan)
    started = time.process_time()
    try:
        fit = spatial_sir.fit(
            known.outbreak,
            infectious_period=known.infectious_period,
            seed=index,
            jobs=1,
            **settings,
        )
    except spatial_sir.InputError as error:
        print(f"{case}, outbreak {index}: {error}", flush=True)
        return None, rows.assign(failed=True, **dict.fromkeys(ESTIMATES, np.nan)).reset_index()
    rows = rows.assign(
        unconverged=not fit.posterior.converged, seconds=time.process_time() - started
    )
    draws = fit.posterior.draws
    if RATIO in known.truth:
        draws = draws | {RATIO: draws["phi"] / draws["beta"]}
    return fit, rows.join(replace(fit.posterior, draws=draws).summary()[ESTIMATES]).reset_index()


def summarised(rows):
    """A row for each case and parameter. A failed fit counts as an interval that missed."""
    return rows.groupby(["case", "parameter"], sort=False).apply(_scores).reset_index()


def _scores(rows):
    errors = rows["mean"] / rows.truth - 1
    return pd.Series(
        {
            "outbreaks": len(rows),
            "failed": rows.failed.sum(),
            "unconverged": rows.unconverged.sum(),
            "covered95": rows.truth.between(rows.lower95, rows.upper95).sum(),
            "relative_bias": errors.mean(),
            "relative_bias_se": errors.sem(),
            "largest_relative_error": errors.abs().max(),
            "median_relative_sd": (rows.sd / rows.truth.abs()).median(),
            "rms_error_in_sds": np.sqrt((((rows["mean"] - rows.truth) / rows.sd) ** 2).mean()),
            "median_seconds": rows.seconds.median(),
        }
    )


def plot(rows):
    """Each fit's relative error, with its 95% interval, in a panel for each parameter."""
    parameters, cases = rows.groupby("parameter", sort=False), list(rows.case.unique())
    figure = Figure(figsize=(7, 3))
    panels = figure.subplots(1, len(parameters), squeeze=False)[0]
    for axes, (name, fits) in zip(panels, parameters, strict=True):
        for k, case in enumerate(cases):
            part = fits[fits.case == case]
            x = part.outbreak + 1 + k * (rows.outbreak.max() + 2)
            mean, *limits = (100 * (part[c] / part.truth - 1) for c in ("mean", *ESTIMATES[2:]))
            axes.vlines(x, *limits, color=f"C{k}", linewidth=1)
            axes.plot(x, mean, "o", color=f"C{k}", markersize=2.5, label=case)
        axes.axhline(0, color="0.5", linewidth=0.7, zorder=0)
        axes.set(title=name.replace("_", " "), xticks=[], xlabel="outbreaks")
    panels[0].set_ylabel("error, with the 95% interval (%)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure

"""The one figure that draws on more than one section."""

import numpy as np
from matplotlib.figure import Figure

from report_parts.formats import label
from report_parts.results import Results

MODELS = {"full": "Full model", "mean_only": "Mean only"}
ERRORS = 2  # the half-length of a bar, in Monte Carlo standard errors


def published_against_ours(results: Results) -> Figure:
    """Coverage and MSE for every scenario, parameter and model of both studies."""
    rows = results.studies("comparison")
    figure = Figure(figsize=(7, 5.6))
    grid = figure.subplots(2, 2, sharey=True)
    for (left, right), (model, title) in zip(grid, MODELS.items(), strict=True):
        for axes, statistic in ((left, "coverage95"), (right, "mse")):
            cells = rows[(rows["model"] == model) & (rows["statistic"] == statistic)]
            scale, y = 1 / cells["published"] if statistic == "mse" else 100, np.arange(len(cells))
            for value, se, shift, style in (
                ("value", "se", -0.16, {"color": "C0", "fmt": "o", "label": "This replication"}),
                (
                    "published",
                    "published_se",
                    0.16,
                    {"color": "C1", "fmt": "s", "label": "Published"},
                ),
            ):
                bar = ERRORS * scale * cells[se]
                axes.errorbar(scale * cells[value], y + shift, xerr=bar, lw=0.9, ms=3, **style)
        left.axvline(95, color="0.5", linewidth=0.7, linestyle=":")
        left.set(title=title, xlabel="Coverage of 95% intervals (%)")
        right.set(title=title, xlabel="MSE, over the published MSE")
    names = zip(cells["scenario"], cells["parameter"], strict=True)
    left.set_yticks(y, [f"Study {label(scenario)}: {label(name)}" for scenario, name in names])
    left.invert_yaxis()
    figure.legend(*left.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure

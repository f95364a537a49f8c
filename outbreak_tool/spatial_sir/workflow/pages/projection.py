"""A projection's report.html, whose size is bounded however large the map."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np

from spatial_sir.model import Array
from spatial_sir.readers.scenarios import UNCHANGED
from spatial_sir.workflow.pages import figures
from spatial_sir.workflow.pages.scales import Scale
from spatial_sir.workflow.pages.templates import page
from spatial_sir.workflow.projections.outcomes import Comparison
from spatial_sir.workflow.units import interval_name, labels

# Okabe and Ito's, which the colour-blind can tell apart. The first is for `unchanged`.
COLOURS = ("#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")
CHARTED, TABLE_ROWS = 6, 300  # of the sites with most cases to come
FEWEST_PAST = 8  # intervals of counts that are drawn, or as many as are projected


def render(comparison: Comparison, notes: Sequence[str], title: str | None) -> str:
    outbreak = comparison.stored.outbreak
    colours = dict(zip(comparison.scenarios, cycle(COLOURS)))
    totals = comparison.limits[UNCHANGED][0, 1:, 0]
    places = 1 + np.argsort(-totals, kind="stable")[: max(TABLE_ROWS // len(colours), CHARTED)]
    sites = {place: outbreak.names[place - 1] for place in places if len(totals) > 1}
    with figures.style(), np.errstate(all="ignore"):
        # One axis for all the scenarios, so that their charts can be compared.
        scale = _scale(comparison, 0, bands=True)
        each = {name: _chart(comparison, {name: c}, 0, scale, True) for name, c in colours.items()}
        medians = {
            place: _chart(comparison, colours, place, _scale(comparison, place))
            for place in [0, *list(sites)[:CHARTED]]
        }
    return page(
        "projection.html.j2",
        title=title,
        comparison=comparison,
        outbreak=outbreak,
        interval=interval_name(outbreak),
        last=labels(outbreak)[-1],
        notes=notes,
        colours=colours,
        each=each,
        sites=sites,
        medians=medians,
    )


def _counts(comparison: Comparison, place: int) -> Array:
    """The last counts at a place; the map's are of the sites that have one."""
    counts = comparison.stored.outbreak.counts[-max(comparison.steps, FEWEST_PAST) :]
    whole = np.where(np.isnan(counts).all(axis=1), np.nan, np.nansum(counts, axis=1))
    return counts[:, place - 1] if place else whole


def _scale(comparison: Comparison, place: int, bands: bool = False) -> Scale:
    curves = [course.curve[..., place] for course in comparison.courses.values()]
    return Scale.of([_counts(comparison, place), *(curve[0] for curve in curves)], curves * bands)


def _chart(
    comparison: Comparison, colours: dict[str, str], place: int, scale: Scale, bands: bool = False
) -> str:
    """Without `bands`, `unchanged` is broad, so that a scenario just like it does not hide it."""
    outbreak, counts = comparison.stored.outbreak, _counts(comparison, place)
    x = figures.positions(outbreak, comparison.steps)[-len(counts) - comparison.steps :]
    (past, ahead), axes = np.split(x, [len(counts)]), figures.chart()
    axes.plot(past, counts, "o", color=figures.INK, ms=3 if len(x) < 100 else 2, zorder=3)
    for name, colour in colours.items():
        curve, width = comparison.courses[name].curve[..., place], 3.5 if name == UNCHANGED else 1.5
        if bands:
            figures.fan(axes, ahead, curve, colour, x[1] - x[0])
        else:
            axes.plot(ahead, curve[0], "-" if len(ahead) > 1 else "o", color=colour, lw=width)
    figures.value_axis(axes, scale)
    figures.time_axis(axes, outbreak, 7)
    return figures.uri(axes)

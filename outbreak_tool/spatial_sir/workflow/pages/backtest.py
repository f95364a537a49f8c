"""A backtest's report.html."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from spatial_sir.model import Array
from spatial_sir.workflow.backtests.tally import NEWEST_NOWCASTS, Tally
from spatial_sir.workflow.pages import figures
from spatial_sir.workflow.pages.places import FAN
from spatial_sir.workflow.pages.scales import Scale
from spatial_sir.workflow.pages.templates import page
from spatial_sir.workflow.results.forecasts import LEVELS
from spatial_sir.workflow.results.totals import totals_of, with_totals
from spatial_sir.workflow.units import interval_name, labels

TITLES = {"spatial_sir": "the model", "last_value": "the last value"}
_COLOURS = (figures.FITTED, "#777777")
_PANELS, _ROWS = 12, 300  # of the sites with the most cases, so that a large map's page is small
_LEAST_COVERAGE = 0.9  # of 95% intervals; below it they miss twice as often as they should
_FANS = 15  # the most origins drawn in a panel


def render(tally: Tally, title: str | None = None) -> str:
    outbreak, scores = tally.plan.outbreak, tally.sites
    counts, names = with_totals(outbreak.counts, outbreak), [*outbreak.names, *totals_of(outbreak)]
    cases = np.nansum(outbreak.counts, axis=0)
    largest = np.argsort(-cases, kind="stable")
    totals = len(cases) + np.argsort(-np.nansum(counts[:, len(cases) :], axis=0), kind="stable")
    with figures.style(), np.errstate(all="ignore"):
        overview = _overview(tally)
        drawn = [*totals[:_PANELS], *largest[:_PANELS]]
        panels = [(names[i], _fans(tally, i, counts[:, i])) for i in drawn]
    model, baseline = scores.mean("log_score", (0, 1))
    covered = scores.mean("coverage95", (0, 1))[0]
    sites = {"site": outbreak.names, "cases": cases, "model": model, "baseline": baseline}
    return page(
        "backtest.html.j2",
        title=title,
        tally=tally,
        outbreak=outbreak,
        tone=_tone(tally),
        titles=TITLES,
        interval=interval_name(outbreak),
        times=labels(outbreak),
        overview=overview,
        panels=panels,
        some_left_out=len(panels) < len(names),
        sites=pd.DataFrame(sites | {"covered": covered}).iloc[largest[:_ROWS]],
        sites_won=np.sum(model < baseline),
        settings={name: v for name, v in vars(tally.plan.settings).items() if v is not None},
        NEWEST_NOWCASTS=NEWEST_NOWCASTS,
    )


def _tone(tally: Tally) -> str:
    """The verdict's colour: none if all is well, else mild, or grave if the baseline always won."""
    leads = tally.sites.leads
    if not leads.any():
        return "grave"
    covers = np.nanmin(tally.sites.mean("coverage95", (0, 2))[0]) >= _LEAST_COVERAGE
    converged = all(refit.status == "converged" for refit in tally.refits)
    return "" if covers and converged and leads.all() and not tally.gaps else "mild"


def _overview(tally: Tally) -> dict[str, str]:
    """The next interval's log score by origin, and the 95% intervals' coverage by horizon."""
    left, right = figures.chart(), figures.chart()
    outbreak, scores = tally.plan.outbreak, tally.sites
    x = figures.positions(outbreak)
    by_origin, covered = scores.mean("log_score", 2)[..., 0], scores.mean("coverage95", (0, 2))
    for k, (title, colour) in enumerate(zip(TITLES.values(), _COLOURS, strict=True)):
        left.plot(x[tally.origins], by_origin[k], ".-", color=colour, label=title)
        right.plot(1 + np.arange(covered.shape[1]), covered[k], "o-", color=colour, clip_on=False)
    for status, style in (("unconverged", ":"), ("failed", "-")):
        if marks := [x[refit.origin] for refit in tally.refits if refit.status == status]:
            look = {"color": figures.OUTSIDE, "ls": style, "lw": 0.8, "label": f"{status} fit"}
            left.vlines(marks, 0, 1, transform=left.get_xaxis_transform(), **look)  # type: ignore[arg-type]
    interval = interval_name(outbreak)
    left.set_xlim(x[tally.origins[0] - 1], 2 * x[-1] - x[-2])
    left.legend()
    figures.time_axis(left, outbreak, 7)
    right.axhline(0.95, color=figures.INK, lw=0.8, ls=":")
    right.set(xlabel=f"{interval}s ahead", ylim=(min(right.get_ylim()[0], 0.8), 1))
    right.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    right.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    right.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    return {
        f"Log score one {interval} ahead (lower is better)": figures.uri(left),
        "Counts inside the 95% intervals": figures.uri(right),
    }


def _fans(tally: Tally, location: int, counts: Array) -> str:
    """A location's counts, with forecasts from origins far enough apart not to overlap."""
    outbreak, horizon, forecasts = tally.plan.outbreak, tally.plan.horizon, tally.forecasts
    x = figures.positions(outbreak, horizon)
    first = max(forecasts[0].origin - max(len(forecasts) // 3, horizon), 0)
    axes, fans = Figure((3.2, 1.75)).add_axes((0.2, 0.14, 0.77, 0.83)), []
    for forecast in forecasts[:: max(horizon, -(-len(forecasts) // _FANS))]:
        fans.append(forecast.quantiles[np.searchsorted(LEVELS, FAN), :, location])
        figures.fan(axes, x[forecast.origin :][:horizon], fans[-1], figures.FORECAST, x[1] - x[0])
    axes.plot(x[first : len(counts)], counts[first:], "o", color=figures.INK, ms=3, mew=0)
    figures.time_axis(axes, outbreak, 5)
    figures.value_axis(axes, Scale.of([counts[first:]], fans))
    return figures.uri(axes)

"""A backtest's report.html."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from spatial_sir.workflow.backtests.tally import Results
from spatial_sir.workflow.pages import figures
from spatial_sir.workflow.pages.templates import page
from spatial_sir.workflow.results.forecasts import LEVELS
from spatial_sir.workflow.units import interval_name

TITLES = {"spatial_sir": "the model", "last_value": "the last value"}
_COLOURS = (figures.FITTED, "#777777")
_PANELS, _ROWS = 12, 300  # of the sites with the most cases, so that a large map's page is small
_LEAST_COVERAGE = 0.9  # of 95% intervals; below it they miss twice as often as they should
_FANS = 15  # the most origins drawn in a panel


def render(results: Results) -> str:
    outbreak = results.outbreak
    cases = np.nansum(outbreak.counts, axis=0)
    largest = np.argsort(-cases, kind="stable")
    with figures.style(), np.errstate(all="ignore"):
        overview = _overview(results)
        panels = {outbreak.sites[i]: _fans(results, i) for i in largest[:_PANELS]}
    model, baseline = results.mean("log_score", (0, 1))
    covered = results.mean("coverage95", (0, 1))[0]
    sites = {"site": outbreak.sites, "cases": cases, "model": model, "baseline": baseline}
    return page(
        "backtest.html.j2",
        results=results,
        tone=_tone(results),
        titles=TITLES,
        interval=interval_name(outbreak),
        times=outbreak.times.astype(str),
        scores=results.score_table.sort_values("horizon", kind="stable"),
        overview=overview,
        panels=panels,
        sites=pd.DataFrame(sites | {"covered": covered}).iloc[largest[:_ROWS]],
        sites_won=np.sum(model < baseline),
        settings={name: v for name, v in vars(results.settings).items() if v is not None},
        seed=results.seed,
    )


def _tone(results: Results) -> str:
    """The verdict's colour: none if all is well, else mild, or grave if the baseline always won."""
    if not results.leads.any():
        return "grave"
    covers = np.nanmin(results.mean("coverage95", (0, 2))[0]) >= _LEAST_COVERAGE
    converged = all(refit.status == "converged" for refit in results.refits)
    return "" if covers and converged and results.leads.all() and not results.gaps else "mild"


def _overview(results: Results) -> str:
    """The next interval's log score by origin, and the 95% intervals' coverage by horizon."""
    figure = Figure((10, 3.1), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    x = figures.positions(results.outbreak)
    by_origin, covered = results.mean("log_score", 2)[..., 0], results.mean("coverage95", (0, 2))
    for k, (title, colour) in enumerate(zip(TITLES.values(), _COLOURS, strict=True)):
        left.plot(x[results.origins], by_origin[k], ".-", color=colour, label=title)
        right.plot(1 + np.arange(covered.shape[1]), covered[k], "o-", color=colour, clip_on=False)
    for status, style in (("unconverged", ":"), ("failed", "-")):
        if marks := [x[refit.origin] for refit in results.refits if refit.status == status]:
            look = {"color": figures.OUTSIDE, "ls": style, "lw": 0.8, "label": f"{status} fit"}
            left.vlines(marks, 0, 1, transform=left.get_xaxis_transform(), **look)  # type: ignore[arg-type]
    interval = interval_name(results.outbreak)
    left.set_title(f"Log score one {interval} ahead (lower is better)", loc="left")
    left.set_xlim(x[results.origins[0] - 1], 2 * x[-1] - x[-2])
    left.legend()
    figures.time_axis(left, results.outbreak, 9)
    right.axhline(0.95, color=figures.INK, lw=0.8, ls=":")
    right.set_title("Counts inside the 95% intervals", loc="left")
    right.set(xlabel=f"{interval}s ahead", ylim=(min(right.get_ylim()[0], 0.8), 1))
    right.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    right.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    right.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    return figures.uri(figure)


def _fans(results: Results, site: int) -> str:
    """A site's counts, with forecasts from origins far enough apart not to overlap."""
    outbreak, forecasts = results.outbreak, results.forecasts
    horizon, counts = forecasts[0].quantiles.shape[1], outbreak.counts[:, site]
    x = figures.positions(outbreak, horizon)
    first = max(forecasts[0].origin - max(len(forecasts) // 3, horizon), 0)
    figure = Figure((3.2, 1.75))
    axes = figure.add_axes((0.14, 0.14, 0.83, 0.83))
    top, reach = np.nanmax([*counts[first:], 1]), 0.0
    for forecast in forecasts[:: max(horizon, -(-len(forecasts) // _FANS))]:
        q = dict(zip(LEVELS, forecast.quantiles[..., site], strict=True))
        ahead, half = x[forecast.origin :][:horizon], (x[1] - x[0]) / 2
        edges = np.append(ahead - half, ahead[-1] + half)
        for low, high in ((0.025, 0.975), (0.25, 0.75)):
            band = np.append(q[low], 0), np.append(q[high], 0)
            axes.fill_between(edges, *band, step="post", color=figures.FORECAST, alpha=0.3, lw=0)
        axes.plot(ahead, q[0.5], "_" if horizon == 1 else "-", color=figures.FORECAST, lw=1.2)
        reach = np.nanmax([reach, *q[0.975]])
    axes.plot(x[first : len(counts)], counts[first:], "o", color=figures.INK, ms=3, mew=0)
    figures.time_axis(axes, outbreak, 5)
    figures.count_axis(axes, np.clip(reach, top, 2 * top))  # a wide fan must not flatten the counts
    return figures.uri(figure)

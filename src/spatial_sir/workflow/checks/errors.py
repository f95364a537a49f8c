"""Checks of the counts against their predictions.

They are set to fire on about one in a hundred outbreaks that the model itself generates.
"""

import numpy as np
from scipy import stats

from spatial_sir.model import Array
from spatial_sir.workflow.checks.finding import Finding, Findings, dates, runs, when
from spatial_sir.workflow.inferred import Inference, Residuals
from spatial_sir.workflow.units import figure, interval_name, percent

FALSE_ALARMS = 0.01


def breakdown(result: Inference) -> Findings:
    """Predictions that are not numbers."""
    predictive = result.track.predictive
    failed = np.asarray(~np.isfinite(predictive.variance).all(axis=(1, 2)))
    if failed.any():
        problem = (
            f"The moment equations fail for {failed.sum()} of {len(failed)} posterior draws, so "
            "some predictions are left empty. A shorter --forecast may help."
        )
        yield Finding("moment closure", True, problem)


def one_sided_errors(result: Inference) -> Findings:
    """Errors that persist. If the model holds, an error says nothing about the next."""
    # That is true of the filter's predictions, but not of the errors about the emulator's fit.
    outbreak = result.outbreak
    predicted = result.track.predictive[: len(outbreak.times)]
    errors, expected = Residuals.of(outbreak.counts, predicted), predicted.expected
    u = np.nan_to_num((errors.below + errors.up_to) / 2 - 0.5)
    # Summed over sites first, since their errors in one interval may well be correlated.
    products = (u[1:] * u[:-1]).sum(axis=1)
    score = products.sum() / max(np.linalg.norm(products), 1e-12)
    correlation = products.sum() / max((u**2).sum(), 1e-12)
    overall = correlation > 0.2 and score > stats.norm.isf(FALSE_ALARMS)
    shortest = 6 if overall else np.log2(u.size / FALSE_ALARMS)

    def stretch(name: str, sites: slice | list[int], high: Array, low: Array) -> tuple[int, str]:
        span = max([*runs(high), *runs(low)], key=len, default=range(1))
        counts = outbreak.counts[span.start : span.stop, sites]
        ratio = np.nansum(counts) / max(
            expected[span.start : span.stop, sites][~np.isnan(counts)].sum(), 1e-9
        )
        place = f"{name}, {when(outbreak, span)}"
        return len(span), f"{place}: cases were {percent(ratio)} of those predicted"

    high, low = errors.below > 0.5, errors.up_to < 0.5
    found = [stretch(name, [i], high[:, i], low[:, i]) for i, name in enumerate(outbreak.sites)]
    found.sort(key=lambda pair: -pair[0])
    if overall and len(found) > 1:
        excess = np.nansum(outbreak.counts - expected, axis=1)
        found.insert(0, stretch("all sites", slice(None), excess > 0, excess < 0))
    places = tuple(text for length, text in found if length >= shortest)
    if overall:
        problem = (
            f"Counts stay on one side of the model for long runs (the errors' correlation from one "
            f"{interval_name(outbreak)} to the next is {correlation:.2f}). Constant rates do not "
            "describe this outbreak: control measures, seasons, changes in testing or another "
            "route of infection would all do this."
        )
        yield Finding("one-sided errors", True, problem, places)
    elif places:
        problem = (
            "At some sites, counts stay on one side of the model for longer than by chance. If "
            "sites differ, --covariate or --reporting-rate per-site may help."
        )
        yield Finding("one-sided errors", len(places) > len(found) / 4, problem, places)


def trend(result: Inference) -> Findings:
    """The model's outbreak grows at the end while the counts fall, or the reverse."""
    outbreak, model = result.outbreak, result.model
    # Whole weeks of daily counts, so that both stretches have the same weekend dips.
    unit = 7 if outbreak.interval_days == 1 else 1
    width = unit * int(np.ceil(max(3 / model.eta, 4) / unit))
    if len(outbreak.times) < 2 * width:
        return
    pair = outbreak.counts[-2 * width :].reshape(2, width, -1)
    before, after = np.where(np.isnan(pair.sum(axis=0)), 0, pair).sum(axis=(1, 2))
    change = (np.sqrt(after) - np.sqrt(before)) * np.sqrt(2 / result.draws("nu").mean())  # in SDs
    number = result.reproduction[:, -2 * width :]
    low, high = np.quantile(number, [0.025, 0.975], axis=0)
    falls = change < -3 and after < 0.9 * before and low.min() > 1.05
    rises = change > 3 and before < 0.9 * after and high.max() < 0.95
    if (falls or rises) and min(before, after) >= 100:  # fewer can go either way by chance
        end = len(outbreak.times)
        yield Finding(
            "wrong trend",
            True,
            f"Cases are {'falling' if falls else 'rising'} at the end, but the model's "
            f"reproduction number is {np.median(number[:, -1]):.2f}, so it forecasts a "
            f"{'rise' if falls else 'fall'}. Something that it lacks is driving the outbreak "
            f"{'down' if falls else 'up'}.",
            (
                f"all sites, {when(outbreak, range(end - width, end))}: {after:,.0f} cases, after "
                f"{before:,.0f} in the {width} {interval_name(outbreak)}s before",
            ),
        )


def coverage(result: Inference) -> Findings:
    """Too many counts outside their 95% intervals, and single counts far outside."""
    outbreak, errors = result.outbreak, result.residuals
    seen, outside = ~np.isnan(outbreak.counts), errors.outside(0.95)
    # Where next to no case is expected, an interval is hard to miss and would flatter the model.
    tested = seen & (result.fitted.expected >= 0.5)
    misses, trials = (outside & tested).sum(axis=0), tested.sum(axis=0)
    poor = stats.binom.sf(misses - 1, trials, 0.05) < FALSE_ALARMS / len(trials)
    share = misses.sum() / max(trials.sum(), 1)
    overall = share > 0.1 and stats.binom.sf(misses.sum() - 1, trials.sum(), 0.05) < FALSE_ALARMS
    if overall or poor.any():
        worst = [i for i in np.argsort(-misses) if poor[i] or (overall and misses[i])]
        yield Finding(
            "predictive coverage",
            bool(overall or poor.mean() > 0.25),
            f"The 95% intervals miss {percent(share)} of the counts that are not expected to be 0"
            + ("." if overall else f", but far more at {poor.sum()} of the {len(poor)} sites."),
            tuple(
                f"{outbreak.sites[i]}, {misses[i]} of {trials[i]} "
                f"({dates(outbreak, np.flatnonzero((outside & tested)[:, i]))})"
                for i in worst
            ),
        )
    # The extra tenth allows for the filter's approximation of the far tail.
    far = np.argwhere(errors.tail < 0.1 * FALSE_ALARMS / (2 * seen.sum()))
    if len(far):
        yield Finding(
            "outliers",
            False,
            f"The model all but rules out {len(far)} of the counts. Check for backlogs and errors.",
            tuple(
                f"{outbreak.sites[i]}, {dates(outbreak, [t])}: {outbreak.counts[t, i]:,.0f} cases "
                f"against {figure(result.fitted.expected[t, i], 2)} expected"
                for t, i in sorted(far, key=lambda cell: errors.tail[tuple(cell)])
            ),
        )

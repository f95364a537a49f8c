"""Checks of the counts against their predictions.

They are set to fire on about one in a hundred outbreaks that the model itself generates.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from spatial_sir.model import Array
from spatial_sir.workflow.checks.finding import Finding, Findings, dates, longest_runs
from spatial_sir.workflow.fits.inferred import Inference, Residuals
from spatial_sir.workflow.units import figure, interval_name, percent, when, whole_weeks

FALSE_ALARMS = 0.01
SERIOUS_FAILURES = 0.025  # of the draws: as many as lie beyond one end of a 95% interval


class Tolerance(NamedTuple):
    """How large a misfit must be to matter. With enough counts, any misfit is significant.

    Attributes:
        sites: The share of sites that must be at fault.
        misses: The share of counts outside their 95% intervals that is serious.
        correlation: The correlation between successive errors that is serious.
    """

    sites: float
    misses: float
    correlation: float


MANY_MISSES, PERSISTENT = 0.1, 0.2  # the share and the correlation that earn a warning at all
# Under constant rates, errors that persist mean that the rates are wrong. Under drift they mean
# that the fit is slow to follow a change, which does less harm.
CONSTANT, DRIFT = Tolerance(0.003, MANY_MISSES, PERSISTENT), Tolerance(0.05, 0.2, 0.5)
# Under drift one wild count does little harm, so it is named only if it is out by this many cases,
# and by this share of its interval's total.
WILD_CASES, WILD_SHARE = 10, 0.01


def breakdown(result: Inference) -> Findings:
    """Draws for which the equations fail."""
    if (failed := result.track.failed).any():
        yield Finding(
            "moment closure",
            bool(failed.mean() > SERIOUS_FAILURES),
            f"The moment equations fail for {failed.sum()} of {len(failed)} posterior draws. Rt "
            "and the forecasts rest on the others. A shorter --forecast may help.",
        )


def one_sided_errors(result: Inference) -> Findings:
    """Errors that persist. If the model holds, an error says nothing about the next."""
    # That is true of the filter's predictions, but not of the errors about the emulator's fit.
    outbreak = result.outbreak
    predicted, errors = result.track.predictive[: len(outbreak.times)], result.residuals
    if result.settings.method == "emulator":
        errors = Residuals.of(outbreak.counts, predicted)
    expected, tolerance = predicted.expected, DRIFT if result.drifts else CONSTANT
    u = np.nan_to_num((errors.below + errors.up_to) / 2 - 0.5)
    # Summed over sites first, since their errors in one interval may well be correlated.
    products = (u[1:] * u[:-1]).sum(axis=1)
    score = products.sum() / max(np.linalg.norm(products), 1e-12)
    correlation = products.sum() / max((u**2).sum(), 1e-12)
    overall = correlation > PERSISTENT and score > stats.norm.isf(FALSE_ALARMS)
    shortest = 6 if overall else np.log2(u.size / FALSE_ALARMS)

    def stretches(high: Array, low: Array) -> list[range]:
        pairs = zip(longest_runs(high), longest_runs(low), strict=True)
        return [max(pair, key=len) for pair in pairs]

    def place(name: str, span: range, sites: slice | int) -> str:
        cells = slice(span.start, span.stop), sites
        counts = result.surveillance.counts[cells]
        ratio = np.nansum(counts) / max(expected[cells][~np.isnan(counts)].sum(), 1e-9)
        return f"{name}, {when(outbreak, span)}: cases were {percent(ratio)} of those predicted"

    spans = stretches(errors.below > 0.5, errors.up_to < 0.5)
    long = [
        i for i in np.argsort([-len(s) for s in spans], kind="stable") if len(spans[i]) >= shortest
    ]
    places = tuple(place(outbreak.names[i], spans[i], i) for i in long)
    if overall:
        excess = np.nansum(result.checked - expected, axis=1, keepdims=True)
        [span] = stretches(excess > 0, excess < 0)
        if len(spans) > 1 and len(span) >= shortest:
            places = (place("all sites", span, slice(None)), *places)
        cause = (
            "The fit is slow to follow changes, so Rt lags and forecasts lean to one side. Check "
            "the infectious and latent periods, and whether the counts were smoothed or are late."
            if result.drifts
            else "Constant rates do not describe this outbreak: control measures, seasons, changes "
            "in testing or another route of infection would all do this."
        )
        problem = (
            f"Counts stay on one side of the model for long runs (the errors' correlation from one "
            f"{interval_name(outbreak)} to the next is {correlation:.2f}). {cause}"
        )
        yield Finding(
            "one-sided errors", bool(correlation > tolerance.correlation), problem, places
        )
    elif len(places) > tolerance.sites * len(spans):
        problem = (
            "At some sites, counts stay on one side of the model for longer than by chance. If "
            "sites differ, --covariate or --reporting-rate per-site may help."
        )
        yield Finding("one-sided errors", len(places) > len(spans) / 4, problem, places)


def trend(result: Inference) -> Findings:
    """The model's outbreak grows at the end while the counts fall, or the reverse."""
    outbreak = result.outbreak
    width = whole_weeks(max(3 * result.generation, 4), outbreak)
    if len(outbreak.times) < 2 * width:
        return
    evened = result.surveillance.counts / result.surveillance.reporting.share[: len(outbreak.times)]
    pair = evened[-2 * width :].reshape(2, width, -1)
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
    """Too many counts outside their 95% intervals."""
    outbreak, errors = result.outbreak, result.residuals
    seen, outside = ~np.isnan(result.checked), errors.outside(0.95)
    tolerance = DRIFT if result.drifts else CONSTANT
    # Where next to no case is expected, an interval is hard to miss and would flatter the model.
    tested = seen & (result.fitted.expected >= 0.5)
    misses, trials = (outside & tested).sum(axis=0), tested.sum(axis=0)
    poor = stats.binom.sf(misses - 1, trials, 0.05) < FALSE_ALARMS / len(trials)
    share = misses.sum() / max(trials.sum(), 1)
    # A shock that hits all sites at once is one surprise, however many sites there are.
    judged = tested.copy()
    if result.drifts:
        judged[(outside & tested).sum(axis=1).argmax()] = False
    missed, of = (outside & judged).sum(), max(judged.sum(), 1)
    overall = missed / of > MANY_MISSES and stats.binom.sf(missed - 1, of, 0.05) < FALSE_ALARMS
    if overall or poor.mean() > tolerance.sites:
        worst = [i for i in np.argsort(-misses) if poor[i] or (overall and misses[i])]
        yield Finding(
            "predictive coverage",
            bool((overall and missed / of > tolerance.misses) or poor.mean() > 0.25),
            f"The 95% intervals miss {percent(share)} of the counts that are not expected to be 0"
            + ("." if overall else f", but far more at {poor.sum()} of the {len(poor)} sites."),
            tuple(
                f"{outbreak.names[i]}, {misses[i]} of {trials[i]} "
                f"({dates(outbreak, np.flatnonzero((outside & tested)[:, i]))})"
                for i in worst
            ),
        )


def outliers(result: Inference) -> Findings:
    """Single counts far outside their intervals."""
    outbreak, expected, tail = result.outbreak, result.fitted.expected, result.residuals.tail
    # The extra tenth allows for the filter's approximation of the far tail.
    wild = tail < 0.1 * FALSE_ALARMS / (2 * np.isfinite(result.checked).sum())
    if result.drifts:
        totals = np.nansum(outbreak.counts, axis=1, keepdims=True)
        wild &= np.abs(result.checked - expected) >= np.maximum(WILD_CASES, WILD_SHARE * totals)
    if len(far := np.argwhere(wild)):
        yield Finding(
            "outliers",
            False,
            f"The model all but rules out {len(far)} of the counts. Check for backlogs and errors.",
            tuple(
                f"{outbreak.names[i]}, {dates(outbreak, [t])}: {result.checked[t, i]:,.0f} cases "
                f"against {figure(expected[t, i], 2)} expected"
                for t, i in sorted(far, key=lambda cell: tail[tuple(cell)])
            ),
        )

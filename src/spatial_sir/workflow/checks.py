"""Checks of where the model does not hold.

The tests of the errors are set to fire on about one in a hundred outbreaks that the model itself
generates. The other thresholds are judgements of what is large enough to matter.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal, stats

from spatial_sir.model import Array
from spatial_sir.readers import Outbreak
from spatial_sir.readers.options import some
from spatial_sir.workflow.methods import Inference
from spatial_sir.workflow.problem import LEAD_GUESS
from spatial_sir.workflow.residuals import Residuals
from spatial_sir.workflow.tables import infected, reproduction, site_reporting_rates
from spatial_sir.workflow.units import figure, interval_name, moment, percent

FALSE_ALARMS = 0.01
FEW_INFECTIOUS = 10  # below this, dying out is likely enough to break a Gaussian closure
LARGE_NOISE = 0.25  # a coefficient of variation: of reporting, or of transmission over a period
RARELY_REPORTED = 0.05
_NAMED = 3  # places in a warning's short form


@dataclass(frozen=True)
class Finding:
    """A warning. A `grave` one undermines the estimates. `places` lists all sites and times."""

    check: str
    grave: bool
    problem: str
    places: tuple[str, ...] = ()

    @property
    def text(self) -> str:
        return f"{self.check.capitalize()}{' (serious)' * self.grave}. {self.problem}"

    @property
    def first_places(self) -> tuple[str, ...]:
        more = len(self.places) - _NAMED
        return (*self.places[:_NAMED], f"and {more} more") if more > 1 else self.places


Findings = Iterator[Finding]


def runs(flags: Array) -> list[range]:
    """The stretches over which `flags` is true, the longest first."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
    return sorted((range(a, b) for a, b in edges), key=len, reverse=True)


def _when(outbreak: Outbreak, span: range) -> str:
    first, last = outbreak.times[[span[0], span[-1]]].astype(str)
    prefix = "step " if outbreak.interval_days is None else ""
    return f"{prefix}{first} to {last}" if len(span) > 1 else f"{prefix}{first}"


def _dates(outbreak: Outbreak, times: Iterable[int]) -> str:
    return some((_when(outbreak, range(t, t + 1)) for t in times), 3)


def coverage(result: Inference) -> Findings:
    """Too many counts outside their 95% intervals, and single counts far outside."""
    outbreak, errors = result.problem.outbreak, result.residuals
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
                f"({_dates(outbreak, np.flatnonzero((outside & tested)[:, i]))})"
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
                f"{outbreak.sites[i]}, {_dates(outbreak, [t])}: {outbreak.counts[t, i]:,.0f} cases "
                f"against {figure(result.fitted.expected[t, i], 2)} expected"
                for t, i in sorted(far, key=lambda cell: errors.tail[tuple(cell)])
            ),
        )


def one_sided_errors(result: Inference) -> Findings:
    """Errors that persist. If the model holds, an error says nothing about the next."""
    # That is true of the filter's predictions, but not of the errors about the emulator's fit.
    outbreak = result.problem.outbreak
    predicted = result.track.predictive[: len(outbreak.times)]
    errors, expected = Residuals.of(outbreak.counts, predicted), predicted.expected
    u = np.nan_to_num((errors.below + errors.up_to) / 2 - 0.5)
    # Summed over sites first, since their errors in one interval may well be correlated.
    products = (u[1:] * u[:-1]).sum(axis=1)
    score = products.sum() / max(np.linalg.norm(products), 1e-12)
    correlation = products.sum() / max((u**2).sum(), 1e-12)
    overall = correlation > 0.2 and score > stats.norm.isf(FALSE_ALARMS)
    shortest = 6 if overall else np.log2(u.size / FALSE_ALARMS)

    def stretch(name: str, sites: slice, high: Array, low: Array) -> tuple[int, str]:
        span = max([*runs(high), *runs(low)], key=len, default=range(1))
        counts = outbreak.counts[span, sites]
        ratio = np.nansum(counts) / max(expected[span, sites][~np.isnan(counts)].sum(), 1e-9)
        when = _when(outbreak, span)
        return len(span), f"{name}, {when}: cases were {percent(ratio)} of those predicted"

    high, low = errors.below > 0.5, errors.up_to < 0.5
    found = [
        stretch(site, slice(i, i + 1), high[:, i], low[:, i])
        for i, site in enumerate(outbreak.sites)
    ]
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
    outbreak, model = result.problem.outbreak, result.problem.model
    # Whole weeks of daily counts, so that both stretches have the same weekend dips.
    unit = 7 if outbreak.interval_days == 1 else 1
    width = unit * int(np.ceil(max(3 / model.eta, 4) / unit))
    if len(outbreak.times) < 2 * width:
        return
    pair = outbreak.counts[-2 * width :].reshape(2, width, -1)
    before, after = np.where(np.isnan(pair.sum(axis=0)), 0, pair).sum(axis=(1, 2))
    change = (np.sqrt(after) - np.sqrt(before)) * np.sqrt(2 / result.draws("nu").mean())  # in SDs
    number = reproduction(result)[:, -2 * width :]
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
                f"all sites, {_when(outbreak, range(end - width, end))}: {after:,.0f} cases, after "
                f"{before:,.0f} in the {width} {interval_name(outbreak)}s before",
            ),
        )


def peaks(counts: Array, nu: float, width: int) -> Array:
    """The times of distinct waves in one series, after a moving average over `width` intervals.

    A wave is at least a sixth as high as the highest. It is parted from a higher one by a fall
    to under half its height, which is also well beyond the noise in the counts.
    """
    seen = np.flatnonzero(~np.isnan(counts))
    if len(seen) < 3:
        return seen[:0]
    filled = np.interp(np.arange(len(counts)), seen, counts[seen])
    smooth = np.pad(ndimage.uniform_filter1d(filled, width, mode="nearest").clip(0), 1)
    smooth *= 1 + 1e-9 * np.arange(len(smooth))  # two equal tops would each count as the highest
    times, found = signal.find_peaks(smooth, height=smooth.max() / 6, prominence=0)
    top, trough = smooth[times], (smooth[times] - found["prominences"]).clip(0)
    # 2 sqrt(count / nu) has an SD of about 1.
    clear = 2 * (np.sqrt(top) - np.sqrt(trough)) * np.sqrt(width / nu) > 7
    return times[clear & (trough < top / 2)] - 1


def waves(result: Inference) -> Findings:
    outbreak, nu = result.problem.outbreak, result.draws("nu").mean()
    width = 7 if outbreak.interval_days == 1 else 3  # a week's average hides weekend dips
    counts = outbreak.counts
    by_site = {i: t for i in range(counts.shape[1]) if len(t := peaks(counts[:, i], nu, width)) > 1}
    places = [f"{outbreak.sites[i]}, peaks at {_dates(outbreak, t)}" for i, t in by_site.items()]
    complete = np.where(np.isnan(counts), result.fitted.expected, counts).sum(axis=1)
    # Sites that peak in turn can give the total two humps, and the model allows that.
    if by_site and len(overall := peaks(complete, nu, width)) > 1 and counts.shape[1] > 1:
        places.insert(0, f"all sites, peaks at {_dates(outbreak, overall)}")
    if by_site:
        share = np.nansum(counts[:, list(by_site)]) / np.nansum(counts)
        yield Finding(
            "several waves",
            bool(share > 0.25),
            f"There is more than one wave at {len(by_site)} of the {counts.shape[1]} sites, with "
            f"{percent(share)} of the cases. The model makes one wave at a site; --since and "
            "--until choose one.",
            tuple(places),
        )


def fadeout(result: Inference) -> Findings:
    """Stretches within a site's outbreak when so few are infectious that it may die out."""
    outbreak, cases = result.problem.outbreak, np.nan_to_num(result.problem.outbreak.counts)
    so_far = cases.cumsum(axis=0)
    during = (so_far > 0.1 * so_far[-1]) & (so_far - cases < 0.9 * so_far[-1])
    few = during & (result.track.infectious.mean(axis=0) < FEW_INFECTIOUS)
    spans = {i: found[0] for i, flags in enumerate(few.T) if (found := runs(flags))}
    if spans := {i: span for i, span in spans.items() if len(span) > 1}:
        yield Finding(
            "fadeout",
            bool(cases[few].sum() > 0.1 * cases.sum()),
            f"Infection may have died out and come back at {len(spans)} of the {cases.shape[1]} "
            f"sites: fewer than {FEW_INFECTIOUS} were infectious amid their cases. The moment "
            "closure is poor there; larger areas would suit it better.",
            tuple(f"{outbreak.sites[i]}, {_when(outbreak, span)}" for i, span in spans.items()),
        )


def low_counts(result: Inference) -> Findings:
    """Mostly tiny counts while the outbreak is at its height."""
    outbreak = result.problem.outbreak
    so_far = np.nansum(outbreak.counts, axis=1).cumsum()
    first, last = np.searchsorted(so_far, np.array([0.05, 0.95]) * so_far[-1])
    counts = outbreak.counts[first : last + 1]
    if (middle := np.nanmedian(counts)) < 5:
        totals, when = np.nansum(outbreak.counts, axis=0), _when(outbreak, range(first, last + 1))
        yield Finding(
            "low counts",
            False,
            f"Counts are low even at the outbreak's height ({when}): the median is {middle:g}, "
            f"and {percent(np.mean(counts[~np.isnan(counts)] == 0))} are 0. They say little about "
            "any one site, and these checks can miss a poor fit.",
            tuple(f"{outbreak.sites[i]}, no case at all" for i in np.flatnonzero(totals == 0)),
        )


def attack_rate(result: Inference) -> Findings:
    """The model can end a wave only by infecting much of the population."""
    problem = result.problem
    total, cases = infected(result).mean(axis=0), np.nansum(problem.outbreak.counts, axis=0)
    share = total / problem.model.population
    rate = np.average(site_reporting_rates(result), weights=total + 1e-9)
    overall = total.sum() / problem.model.population.sum()
    if rate < RARELY_REPORTED and overall > 0.05 and problem.unknowns.reporting_rate != "known":
        yield Finding(
            "implied attack rate",
            False,
            f"The fit needs {percent(overall)} of the population to have been infected, "
            f"{figure(1 / rate, 2)} for each reported case, because in this model only immunity "
            "can end a wave. Unless serology agrees, something else ended it or many were immune "
            "already, and the reporting rate and numbers infected are wrong.",
            tuple(
                f"{problem.outbreak.sites[i]}, {percent(share[i])} infected and "
                f"{percent(cases[i] / problem.model.population[i])} reported"
                for i in np.argsort(-share)[:3]
            ),
        )


def origin(result: Inference) -> Findings:
    """An estimated start or source that the first counts do not bear out."""
    problem, outbreak = result.problem, result.problem.outbreak
    doubts, lead = [], result.draws("lead")
    expected_lead = max(LEAD_GUESS / problem.model.eta, 1)
    if problem.unknowns.start and np.quantile(lead, 0.1) > 3 * expected_lead:
        start = moment(-np.median(lead), outbreak)
        doubts.append(f"{start} is {np.median(lead):.0f} {interval_name(outbreak)}s earlier")
    so_far = np.nancumsum(outbreak.counts, axis=0)
    early = so_far[np.searchsorted(so_far.sum(axis=1), 0.02 * so_far[-1].sum())]
    source = next(iter(result.posterior.source_probabilities))
    cases, people = early[source] / early.sum(), outbreak.population[source]
    if len(problem.unknowns.sources or ()) > 1 and cases < people / outbreak.population.sum() / 2:
        doubts.append(f"{outbreak.sites[source]} has {percent(cases)} of the early cases")
    if doubts:
        yield Finding(
            "doubtful origin",
            False,
            f"The first counts do not bear out the estimated origin: {', and '.join(doubts)}. The "
            "model may be using it to make up for a poor fit, so it is no evidence of when or "
            "where the outbreak began. Give --start and --source if you know them.",
        )


def noise(result: Inference) -> Findings:
    """Noise terms so large that they, and not the model, follow the data."""
    # White noise with a CV of s over one interval has s sqrt(eta) over an infectious period.
    per_period = np.sqrt(result.draws("eta"))
    sizes = {
        "transmission": result.draws("site_noise") * per_period,
        "reporting": result.draws("reporting_noise"),
    }
    large = [
        f"{name} starts out varying at random by {percent(np.median(draws))}"
        for name, draws in sizes.items()
        if np.median(draws) > LARGE_NOISE and np.quantile(draws, 0.05) > 0.8 * LARGE_NOISE
    ]
    if large:
        yield Finding(
            "large noise",
            any(text.startswith("transmission") for text in large),
            f"The model follows the counts only by letting its rates wander: {'; '.join(large)}. "
            "Intervals that wide can cover the counts even where the model is wrong.",
        )


def imports(result: Inference) -> Findings:
    """Infection from outside doing the work of the neighbours."""
    outbreak = result.problem.outbreak
    exposure = 1e-6 * result.track.susceptible.sum(axis=(1, 2))
    share = np.median(result.draws("import_rate") * exposure / infected(result).sum(axis=1))
    if share > 0.1:
        problem = (
            f"{percent(share)} of infections are put down to imports, so spread within and between "
            "the sites explains only part of the outbreak."
        )
        yield Finding("imports", bool(share > 0.3), problem)
    if not outbreak.adjacency.nnz:
        yield Finding("no neighbours", False, "No site has a neighbour, so phi is only its prior.")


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


CHECKS: tuple[Callable[[Inference], Findings], ...] = (
    *(breakdown, one_sided_errors, trend, coverage, noise, waves),
    *(attack_rate, origin, fadeout, low_counts, imports),
)


def run_checks(result: Inference) -> tuple[Finding, ...]:
    found = [finding for check in CHECKS for finding in check(result)]
    return tuple(sorted(found, key=lambda finding: not finding.grave))


def verdict(converged: bool, findings: tuple[Finding, ...]) -> str:
    """One judgement of both the sampler and the model."""
    grave = ", ".join(finding.check for finding in findings if finding.grave)
    if not converged:
        misfit = f", and the model does not fit these counts ({grave})" if grave else ""
        return (
            f"The sampler has not converged{misfit}. Do not rely on the estimates or forecasts. "
            "Giving what you know (--source, --start, --reporting-rate) may help it converge."
        )
    if grave:
        return (
            f"The sampler converged, but the model does not fit these counts ({grave}). Take the "
            "estimates as a rough description, and do not rely on their intervals or on forecasts."
        )
    if findings:
        mild = ", ".join(finding.check for finding in findings)
        return f"The sampler converged, and the model fits with reservations ({mild})."
    return "The sampler converged, and no check found a fault in the fit."

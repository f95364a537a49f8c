"""Checks for counts of a kind that the model does not suit: waves, fadeouts, few, coarse, late."""

import numpy as np
from scipy import ndimage, signal

from spatial_sir.model import Array
from spatial_sir.workflow.checks.finding import Finding, Findings, dates, longest_runs
from spatial_sir.workflow.fits.count_trend import change
from spatial_sir.workflow.fits.inferred import Inference
from spatial_sir.workflow.units import duration, interval_name, percent, when, whole_weeks

FEW_INFECTIOUS = 10  # below this, dying out is likely enough to break a Gaussian closure
LOW_COUNT = 5
# Two intervals can hold most of a site's cases by chance if it has few, or in a short series.
BUSY_COUNT, LONG_ENOUGH = 20, 10
MOST = 0.5  # of the cases
SUSTAINED = 3  # steps of a fall; a sudden cut in transmission can account for two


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
    outbreak, nu = result.outbreak, result.draws("nu").mean()
    width = 7 if outbreak.interval_days == 1 else 3  # a week's average hides weekend dips
    counts = outbreak.counts
    by_site = {i: t for i in range(counts.shape[1]) if len(t := peaks(counts[:, i], nu, width)) > 1}
    places = [f"{outbreak.names[i]}, peaks at {dates(outbreak, t)}" for i, t in by_site.items()]
    complete = np.where(np.isnan(counts), result.fitted.expected, counts).sum(axis=1)
    # Sites that peak in turn can give the total two humps, and the model allows that.
    if by_site and len(overall := peaks(complete, nu, width)) > 1 and counts.shape[1] > 1:
        places.insert(0, f"all sites, peaks at {dates(outbreak, overall)}")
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
    outbreak, cases = result.outbreak, np.nan_to_num(result.outbreak.counts)
    so_far = cases.cumsum(axis=0)
    during = (so_far > 0.1 * so_far[-1]) & (so_far - cases < 0.9 * so_far[-1])
    few = during & (result.track.infectious.mean(axis=0) < FEW_INFECTIOUS)
    if spans := {i: span for i, span in enumerate(longest_runs(few)) if len(span) > 1}:
        yield Finding(
            "fadeout",
            bool(cases[few].sum() > 0.1 * cases.sum()),
            f"Infection may have died out and come back at {len(spans)} of the {cases.shape[1]} "
            f"sites: fewer than {FEW_INFECTIOUS} were infectious amid their cases. The moment "
            "closure is poor there; larger areas would suit it better.",
            tuple(f"{outbreak.names[i]}, {when(outbreak, span)}" for i, span in spans.items()),
        )


def low_counts(result: Inference) -> Findings:
    """Most cases come in ones and twos. Empty sites, usual on a big map, do not count."""
    counts = result.outbreak.counts
    if (share := counts[counts < LOW_COUNT].sum() / np.nansum(counts)) > MOST:
        yield Finding(
            "low counts",
            False,
            f"{percent(share)} of the cases come in counts under {LOW_COUNT}. These say little "
            "about any one site, whose Rt therefore mostly follows the whole map's, and these "
            "checks can miss a poor fit.",
        )


def fast_fall(result: Inference) -> Findings:
    """Cases that keep falling faster than people cease to be infectious, or to be latent."""
    outbreak, step = result.outbreak, whole_weeks(1, result.outbreak)
    infectious, latent = 1 / np.median(result.draws("eta")), result.model.latent_period
    ends = range(0, len(outbreak.times) - 2 * step + 1, step)
    if len(ends) < SUSTAINED:
        return
    ratio, sd = np.array([change(result, step, by_site=False, end=end) for end in ends]).T
    fastest = -step / max(infectious, latent)
    # The loss of susceptibles adds to any fall.
    left, weights = result.track.susceptible.mean(axis=0) + 1, np.nan_to_num(outbreak.counts) + 1e-9
    lost = np.average(np.diff(np.log(left), axis=0), axis=1, weights=weights[:-1])[::-1]
    ratio -= [min(lost[end : end + 2 * step].mean() * step, 0) for end in ends]
    [run] = longest_runs((ratio + sd < fastest)[:, None])
    if len(run) >= SUSTAINED:
        fall, last = ratio[run.start : run.stop].mean(), len(outbreak.times)
        name = "infectious" if infectious >= latent else "latent"
        span = range(last - (run.stop + 1) * step, last - run.start * step)
        remedy = (
            f"Unless reporting fell off, the period is at most "
            f"{duration(-step / fall, outbreak, digits=2)}: check --{name}-period."
        )
        if result.generation_time is not None:
            remedy = "Those periods stand for the generation time: check --generation-time."
        yield Finding(
            "fast fall",
            run.start * step <= 2 * result.recent,
            f"Over {when(outbreak, span)}, cases fall to {np.exp(fall):.0%} every "
            f"{duration(step, outbreak)}, beyond what immunity explains. With a mean {name} "
            f"period of {duration(max(infectious, latent), outbreak)}, even an Rt of 0 leaves "
            f"{np.exp(fastest):.0%}, so Rt is too low there. {remedy}",
        )


def _is_short(counts: Array) -> bool:
    return bool(np.sum(~np.isnan(counts).all(axis=1)) < LONG_ENOUGH)


def share_in_bursts(counts: Array) -> float:
    """The share of the cases (time, site) that come in their own site's two busiest intervals.

    Those cannot be the first, which may hold a backlog, nor the last two, which lead in any growth.
    """
    if _is_short(counts):
        return 0.0
    busiest = np.sort(np.nan_to_num(counts[1:-2]), axis=0)[-2:]
    return float(busiest[busiest >= BUSY_COUNT].sum() / max(np.nansum(counts), 1))


def coarse_counts(result: Inference) -> Findings:
    """Outbreaks that rise and fall within a few intervals, faster than the closure can follow."""
    if (share := share_in_bursts(result.outbreak.counts)) > MOST:
        yield Finding(
            "coarse counts",
            False,
            f"{percent(share)} of the cases come in their own site's two busiest "
            f"{interval_name(result.outbreak)}s. The fit is rough when so much happens between "
            "counts, and its intervals may be too narrow. Give finer counts if you have them.",
        )


def share_at_start(counts: Array) -> float:
    """The share of the cases (time, site) that come in the first interval with any count."""
    totals = np.nansum(counts[~np.isnan(counts).all(axis=1)], axis=1)
    return 0.0 if _is_short(counts) else float(totals[0] / max(totals.sum(), 1))


def late_start(result: Inference) -> Findings:
    """The filter starts in steady growth, with most people susceptible; not so after a peak."""
    if (share := share_at_start(result.outbreak.counts)) > MOST:
        yield Finding(
            "late start",
            False,
            f"{percent(share)} of the cases come in the first {interval_name(result.outbreak)}. "
            "If the outbreak had peaked by then, the counts cannot show how many were already "
            "immune, and beta, R0 and the numbers infected may lie far outside their intervals. "
            "Give earlier counts if you have them; if the first is a backlog, --since skips it.",
        )

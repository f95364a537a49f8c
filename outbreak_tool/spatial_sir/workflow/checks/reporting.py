"""Checks for counts that may tell of their reporting, and not of the outbreak."""

import numpy as np

from spatial_sir.workflow.checks.finding import Finding, Findings
from spatial_sir.workflow.fits.inferred import Inference
from spatial_sir.workflow.fits.reporting import surveillance
from spatial_sir.workflow.units import interval_name, percent, several, when, whole_weeks

SILENT_SHARE = 0.1  # of all cases, at sites that have stopped reporting
# Tests are level if they stay within the first ratio of their peak, having risen by the second.
LEVEL, RISEN = 1.15, 1.5
STRONG_PATTERN = 0.3  # a weekday's effect that bends a fit which ignores it


def silence(result: Inference) -> Findings:
    """No recent count, from the whole map or from sites that matter."""
    outbreak, unit, silences = result.outbreak, interval_name(result.outbreak), result.silences
    silent, cases = silences >= result.recent, result.cases
    if result.silence >= result.recent:
        source = "" if silent.all() else " from the sites with most of the cases"
        yield Finding(
            "no recent counts",
            True,
            f"There is no count{source} for the last {several(result.silence, unit)}, so the "
            "latest Rt and the forecast rest on nothing recent. Add the counts, or end the series "
            f"with --until {_last_time(result)}.",
        )
    elif (share := cases[silent].sum() / max(cases.sum(), 1)) > SILENT_SHARE:
        yield Finding(
            "no recent counts",
            False,
            f"Sites with {percent(share)} of the cases have no recent count, so their latest Rt "
            "and forecasts rest on the other sites.",
            tuple(
                f"{outbreak.names[i]}, none for {several(silences[i], unit)}"
                for i in np.argsort(-cases, kind="stable")
                if silent[i] and cases[i]
            ),
        )


def _last_time(result: Inference) -> str:
    return str(result.outbreak.times.astype(str)[max(-1 - result.silence, -len(result.reported))])


def tests_at_capacity(result: Inference) -> Findings:
    """Tests that rose, and have stopped at their highest, while no fewer of them are positive.

    The cases are then bounded by the tests, whatever the infections do.
    """
    outbreak, surveillance = result.outbreak, result.surveillance
    if surveillance.effort is None:
        return
    seen = ~np.isnan(surveillance.counts)
    even = surveillance.reporting.share[: len(seen)] / surveillance.testing()
    tests = surveillance.effort.sum(axis=1)
    level = int(np.logical_and.accumulate(LEVEL * tests[::-1] > tests.max()).sum())
    week = whole_weeks(1, outbreak)
    if level < result.recent + week or tests.max() < RISEN * tests.min():
        return
    cases, done = np.where(seen, surveillance.counts, 0), surveillance.effort * even * seen
    first, last = (
        cases[times].sum() / max(done[times].sum(), 1)
        for times in (slice(-level, week - level), slice(-week, None))
    )
    if LEVEL * last > first:
        yield Finding(
            "tests at capacity",
            False,
            f"The tests rose, but were level over {when(outbreak, range(len(seen))[-level:])}, "
            f"and as many are positive as before ({percent(last)}). If the laboratories are full, "
            "infections can rise while the cases do not, and Rt and its interval are too low.",
        )


def uneven_reporting(result: Inference) -> Findings:
    """What the filter would allow for in the last counts, and the emulator takes as it stands."""
    if result.settings.method != "emulator":
        return
    learned, recent = surveillance(result.outbreak, None, None), slice(-result.recent, None)
    signs = {
        "gaps, lumps or sites that joined late": learned.gaps.touched.any(),
        "a weekly pattern": np.abs(learned.calendar[recent].mean(axis=1) - 1).max()
        > STRONG_PATTERN,
        "last counts that break with those before": learned.odd is not None,
    }
    if found := [sign for sign, is_there in signs.items() if is_there]:
        yield Finding(
            "uneven reporting",
            False,
            f"The emulator takes the counts as they are, but they have {'; '.join(found)}. Rt may "
            "be far out. Use --method filter, which allows for reporting.",
        )

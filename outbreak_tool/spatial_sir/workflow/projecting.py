"""`project`: run a fitted outbreak on, as it is and under scenarios, and its result."""

import textwrap
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from spatial_sir.readers import MAX_STEPS, InputError, ReadOptions
from spatial_sir.readers.scenarios import UNCHANGED, Change, read_scenarios
from spatial_sir.workflow import folders
from spatial_sir.workflow.fits.window import MOST_CELLS
from spatial_sir.workflow.pages.names import checked_title, with_names
from spatial_sir.workflow.projections.outcomes import Comparison
from spatial_sir.workflow.results.stored import Stored
from spatial_sir.workflow.units import interval_name, several, within

if TYPE_CHECKING:  # the filter is slow to import
    from spatial_sir.workflow.fitting import Fit


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Projection:
    """Scenarios compared. outbreak_tool/docs/questions.md describes the tables' columns.

    Attributes:
        projection: Reported cases by scenario, site and interval. The whole map's site is "".
        outcomes: The total, the peak, the steps to it and the cases averted, likewise.
        notes: What the figures rest on, and what was assumed in reading the scenarios.
    """

    projection: pd.DataFrame
    outcomes: pd.DataFrame
    notes: tuple[str, ...]
    _comparison: Comparison
    _title: str | None = None

    def describe(self, width: int = 100) -> str:
        """Each scenario as it was read, its outcomes for the whole map, and the notes, as text."""
        wrap = partial(textwrap.fill, width=width, subsequent_indent="  ", break_on_hyphens=False)
        comparison, unit = self._comparison, interval_name(self._comparison.stored.outbreak)
        span = f"{several(comparison.steps, unit)} from {comparison.times[0]}"
        lines = [wrap(f"Reported cases in the {span}, as medians with 95% intervals."), ""]
        titles = ("Total", f"Highest {unit}", "When", "Averted")
        for name in comparison.scenarios:
            lines.append(wrap(f"{name}: {comparison.changes_in_words(name)}"))
            outcomes = zip(titles, comparison.in_words(name).values(), strict=True)
            lines += [*(f"  {title + ':':<18}{text}" for title, text in outcomes if text), ""]
        return "\n".join([*lines, *(wrap(f"Note: {note}") for note in self.notes)]).rstrip()

    __repr__ = describe

    def save(self, folder: str | Path) -> list[Path]:
        """Write the page and the tables in place of any earlier ones."""
        from spatial_sir.workflow.pages.projection import render  # matplotlib is slow to import

        folders.check_apart_from_fit(Path(folder))
        contents = render(self._comparison, self.notes, self._title), self.projection, self.outcomes
        return folders.write_files(
            Path(folder), dict(zip(folders.PROJECTION_FILES, contents, strict=True))
        )


def project(
    fit: "Fit | str | Path",
    *,
    steps: int,
    scenarios: str | Path | pd.DataFrame | None = None,
    options: ReadOptions | None = None,
    title: str | None = None,
    name_column: str | None = None,
    seed: int = 0,
) -> Projection:
    """Run the stochastic process on from a fit's last state, with no drift and no damping.

    Args:
        fit: A `Fit`, or the folder in which one was saved.
        steps: How many intervals to project.
        scenarios: A table `scenario,from,site,change,value`. `unchanged` is always added.
        options: How to read that table, where it is ambiguous.
        title, name_column: As for `fit`. By default the sites keep the names that they had there.

    Raises:
        InputError: If the folder or the scenarios cannot be read. The message gives the remedy.
    """
    if not (isinstance(fit, str | Path) or hasattr(fit, "posterior")):
        raise TypeError("project takes a Fit, or the folder in which one was saved")
    title = checked_title(title)
    stored = Stored.read(fit) if isinstance(fit, str | Path) else fit._stored
    outbreak = with_names(stored.outbreak, name_column)
    within(steps, "--steps", 1, min(MAX_STEPS, MOST_CELLS // len(outbreak.sites)), whole=True)
    within(seed, "--seed", 0, 2**64, whole=True)
    if stored.lost_draws > len(stored.state.eta):
        raise InputError(
            "The fit's equations failed for most of its draws, so there is no state to go on "
            "from. See its warnings, and fit again."
        )
    changes: dict[str, list[Change]] = {UNCHANGED: []}
    notes: list[str] = []
    if scenarios is not None:
        given, notes = read_scenarios(scenarios, outbreak, steps, options)
        changes |= given
    comparison = Comparison(replace(stored, outbreak=outbreak), changes, steps, seed)
    return Projection(
        projection=comparison.curve_table(),
        outcomes=comparison.outcome_table(),
        notes=(*comparison.cautions(), *notes),
        _comparison=comparison,
        _title=title,
    )

"""A table of scenarios, `scenario,from,site,change,value`: what changes, where and when."""

from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np

from ..model import Array
from .labels import Labels, fold
from .options import InputError, ReadOptions
from .outbreak import Outbreak
from .tables.formats import Source
from .tables.numbers import read_numbers
from .tables.read import read_table
from .tables.table import Log, Table
from .times.months import month_start, spelled_month
from .times.spellings import parse_times
from .vocabulary import SITE, STARTING, TIME

UNCHANGED = "unchanged"
MOST_SCENARIOS = 20
LARGEST_FACTOR = 10  # anything larger is more likely a percentage
HEADINGS = {
    "scenario": ("scenarios?( name)?",),
    "change": ("changes?",),
    "value": ("values?",),
    "from": ("from", *STARTING, *TIME),
    "site": ("sites?", *SITE),
}
CHANGES = {"transmission": "transmission", "spread": "spread"} | dict.fromkeys(
    ["immunised", "immunized", "immunisation", "immunization", "vaccinated"], "immunised"
)
EVERYWHERE = ("all", "all sites", "everywhere", "*", "-", "na", "n/a")  # R writes NA
_LAYOUT = "The header should be scenario,from,site,change,value"


class Change(NamedTuple):
    """One row of the table.

    Attributes:
        start: In intervals after the end of the counts.
        when: The same as a date or a step, in words.
        place, sites: A site's or a group's name, or "" for the whole map; and their positions.
        kind: "transmission" or "spread", which `value` multiplies, or "immunised", a share.
    """

    start: float
    when: str
    place: str
    sites: Array
    kind: str
    value: float


def read_scenarios(
    source: Source, outbreak: Outbreak, steps: int, options: ReadOptions | None = None
) -> tuple[dict[str, list[Change]], list[str]]:
    """Each scenario's changes, and notes on the reading, for so many `steps` after the counts.

    The changes are in order of time, and at one time from the widest place to the narrowest.
    """
    log = Log()
    table = read_table(source, "scenarios", options or ReadOptions(), log)
    columns = _columns(table)
    if not len(table):
        raise table.error("it has no row below its header. Add one, or leave out --scenarios.")
    if table[columns["scenario"]].blank[1:].any():  # as merged cells are saved
        table = table.filled_down(columns["scenario"])
    for name in ("scenario", "from", "change", "value"):
        if (blank := table[columns[name]].blank).any():
            line = table.lines[blank.argmax()]
            raise table.error("the cell is empty. Fill it in.", line, columns[name])

    kinds = _kinds(table, columns["change"])
    cells = zip(
        _starts(table, columns["from"], outbreak, steps),
        _places(table, columns.get("site"), outbreak),
        kinds,
        _values(table, columns["value"], kinds),
        strict=True,
    )
    changes = [Change(*start, *place, kind, value) for start, place, kind, value in cells]
    return _by_scenario(table, columns["scenario"], changes), log.notes


def _columns(table: Table) -> dict[str, int]:
    columns: dict[str, int] = {}
    for name, role in HEADINGS.items():
        others = table.besides(*columns.values())
        ranks = {column: table.rank(role, column) for column in others}
        hits = [column for column, rank in ranks.items() if 0 < rank == max(ranks.values())]
        if len(hits) == 1:
            columns[name] = hits[0]
        elif hits or name != "site" or others:  # a column of sites may be under any other name
            raise table.lacks(f"no single column is called {name!r}", _LAYOUT)
    return columns


def _fault(table: Table, column: int, text: str, problem: str) -> InputError:
    return table.error(problem, *table.locate(text, [column]))


def _kinds(table: Table, column: int) -> Array:
    for text in table[column].texts:
        if fold(text) not in CHANGES:
            problem = f"{text!r} is not a change. Write transmission, spread or immunised."
            raise _fault(table, column, text, problem)
    return table[column].each(lambda text: CHANGES[fold(text)], object)


def _values(table: Table, column: int, kinds: Array) -> list[float]:
    texts = table[column]
    bare = table.with_column(column, texts.mapped(lambda text: text.removesuffix("%").strip()))
    values = read_numbers(bare, column, small=True)
    values /= np.where(texts.each(lambda text: text.endswith("%")), 100, 1)
    for row, (kind, value) in enumerate(zip(kinds, values, strict=True)):
        if kind == "immunised" and not 0 <= value <= 1:
            problem = "is not a share from 0 to 1. To immunise 30%, write 0.3"
        elif not 0 <= value <= LARGEST_FACTOR:
            problem = f"is not a factor from 0 to {LARGEST_FACTOR}. To cut {kind} by 30%, write 0.7"
        else:
            continue
        raise table.error(f"{texts[row]!r} {problem}.", table.lines[row], column)
    return values.tolist()


def _starts(table: Table, column: int, outbreak: Outbreak, steps: int) -> list[tuple[float, str]]:
    """Each row's time after the end of the counts, in intervals and in words."""
    cells, dated = table[column], outbreak.interval_days is not None
    edges = outbreak.times[-1:].append(outbreak.future_times(steps + 1))
    clock = [edge.toordinal() for edge in edges] if dated else list(edges)

    def spelled(time: int) -> str:
        return str(date.fromordinal(time)) if dated else f"step {time}"

    starts = {}
    for text, time in _times(table, column, outbreak, spelled(clock[1])).items():
        if time < clock[0]:
            problem = (
                f"{spelled(time)} is in the past, and the fit already holds what was done then. "
                f"Give {spelled(clock[1])} or later, and the change from how things now stand."
            )
            raise _fault(table, column, text, problem)
        if time < clock[1]:
            table.note(f"{spelled(time)} is within the counts, so {spelled(clock[1])} is used.")
        elif time >= clock[-1]:
            table.note(f"{spelled(time)} is after the last step projected, so it changes nothing.")
        # Past dates keep their order, so that the later of two rows is the one that holds.
        start = np.interp(time, clock, np.arange(-1, steps + 1)) + max(time - clock[-1], 0)
        starts[text] = float(start), spelled(max(time, clock[1]))
    return [starts[text] for text in cells.cells()]


def _times(table: Table, column: int, outbreak: Outbreak, example: str) -> dict[str, int]:
    """Each text's ordinal day, or its step. Numbered weeks are of the counts' own kind."""
    texts, options, dated = table[column].texts, table.options, outbreak.interval_days is not None
    months = {t: spelled_month(t, bare=True) if outbreak.monthly else None for t in texts}
    times = {t: month_start(month).toordinal() for t, month in months.items() if month is not None}
    if not (texts := [text for text in texts if text not in times]):
        return times
    may_be_months = any(spelled_month(text, bare=True) is not None for text in texts)
    if outbreak.interval_days == 7 and not (options.week_start or may_be_months):
        sunday = outbreak.times[0].day_name() == "Sunday"
        options = replace(options, week_start="sunday" if sunday else "monday")
    values, kind = parse_times(texts, [], options, lambda *fault: _fault(table, column, *fault))
    if (kind != "step") != dated:
        problem = f"{texts[0]!r} is not {'a date' if dated else 'a step'}, as the counts' times are"
        raise _fault(table, column, texts[0], f"{problem}. The projection starts at {example}.")
    return times | dict(zip(texts, values, strict=True))


def _places(table: Table, column: int | None, outbreak: Outbreak) -> list[tuple[str, Array]]:
    """Each row's place and its sites. A site goes by its label or by the name on its pages."""
    everywhere = "", np.arange(len(outbreak.sites))
    if column is None:
        return [everywhere] * len(table)
    groups = np.array(outbreak.groups or (), dtype=object)
    sites, names, regions = map(
        Labels, (outbreak.sites, outbreak.names, list(dict.fromkeys(groups)))
    )

    def place(text: str) -> tuple[str, Array]:
        for labels in (sites, names):
            if (site := labels.find(text)) is not None:
                return outbreak.names[site], np.array([site])
        if (region := regions.find(text.removesuffix(" (total)"))) is not None:
            return regions.labels[region], np.flatnonzero(groups == regions.labels[region])
        if text.casefold() in (*EVERYWHERE, (outbreak.total or "").casefold()):
            return everywhere
        problem = f"{text!r} is not a site; the nearest is {sites.nearest(text)!r}"
        remedy = "Give each site a row of its own, or leave the cell empty for all sites"
        raise _fault(table, column, text, f"{problem}. {remedy}.")

    places = {text: place(text) if text else everywhere for text in table[column].texts}
    return [places[text] for text in table[column].cells()]


def _by_scenario(table: Table, column: int, changes: list[Change]) -> dict[str, list[Change]]:
    """Names that differ only in case are one scenario. A repeated row counts once."""
    spellings: dict[str, str] = {}
    scenarios: dict[str, dict[tuple[float, bytes, str], Change]] = {}
    for line, text, change in zip(table.lines, table[column].cells(), changes, strict=True):
        if text.casefold() == UNCHANGED:
            problem = f"{UNCHANGED!r} is always there, with no change. Give this one another name."
            raise table.error(problem, line, column)
        rows = scenarios.setdefault(spellings.setdefault(text.casefold(), text), {})
        first = rows.setdefault((change.start, change.sites.tobytes(), change.kind), change)
        if first.value != change.value:
            problem = f"{text!r} already has {change.kind} {first.value:g} for this time and place"
            raise table.error(f"{problem}. Keep one of the two rows.", line)
    if len(scenarios) > MOST_SCENARIOS:
        problem = f"{len(scenarios):,} scenarios, and the limit is {MOST_SCENARIOS}"
        raise table.error(f"{problem}. Rows of one scenario share its name.", None, column)
    return {
        name: sorted(rows.values(), key=lambda change: (change.start, -len(change.sites)))
        for name, rows in scenarios.items()
    }

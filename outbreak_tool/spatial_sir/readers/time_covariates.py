"""A table `time[,site],NAME...` of what may drive transmission, put on the counts' intervals."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from ..model import Array
from .labels import Labels
from .options import MAX_STEPS, ReadOptions, some
from .outbreak import Outbreak
from .places.sites import LEFT_OUT, OTHER_SITES, Sites
from .remedies import Stop
from .tables.formats import Source
from .tables.margins import without_totals
from .tables.numbers import number_values
from .tables.read import read_table
from .tables.table import Log, Table
from .times.finding_columns import holds_times, time_columns
from .times.months import month_start
from .times.read import Calendar, dated_rows, read_times
from .vocabulary import NO, PLACE, SITE, STEPS, YEAR, YES

ROLE = "time covariates"
MOST_COLUMNS = 10  # each adds a parameter, and few outbreaks can tell more apart
EARLIER = 60  # intervals that are kept from before the counts, for a delay to reach back to
CALENDAR = (*YEAR, *STEPS, "((epi|iso|mmwr) ?)?week|month|day", "|id|index|row")
SWITCHES = dict.fromkeys([*YES, "on"], 1.0) | dict.fromkeys([*NO, "off"], 0.0)
_LAYOUT = "The header should be time,site,NAME, with no site if the values are for all"


def read_time_covariates(
    source: Source, sites: Sites, outbreak: Outbreak, log: Log, unwanted: list[str | None]
) -> dict[str, pd.DataFrame]:
    """By name, the mean in each interval: a column for each site, or one for all.

    `unwanted` are the headings of columns that are no covariates.
    """
    table = read_table(source, ROLE, replace(sites.options, sheet=None), log, sites.labels)
    table = replace(table, options=_own_options(table))
    if not len(table):
        raise table.error("it has no row below its header. Export it again.")
    place = _site_column(table, sites)
    across = [] if place else _sites_across(table, sites)
    try:
        times = time_columns(table, table.besides(*place, *across), place)
    except Stop:  # whose remedy, --time-column, is for the counts
        raise table.lacks("found no single column of times", _LAYOUT) from None
    table = dated_rows(without_totals(table, place + times, sites.knows), times)
    table, site = _rows_of_sites(table, sites, place)
    time, calendar = read_times(table, times, site)
    distinct, row = np.unique(time, return_inverse=True)
    index, weights = _overlaps(table, distinct, calendar, outbreak)

    if across:
        cells = np.repeat(sites.join_headings(table, across)[None], len(table), axis=0)
        columns = {Path(table.name).stem: across}
    else:
        cells, others = site[:, None], table.besides(*place, *times)
        columns = _covariates(table, [c for c in others if table.header[c] not in unwanted])
    frames = {}
    for name, own in columns.items():
        values = _by_time_and_site(table, own, row, cells, sites.labels)
        with np.errstate(invalid="ignore"):
            means = (weights @ np.nan_to_num(values)) / (weights @ ~np.isnan(values))
        frame = pd.DataFrame(means, index, sites.labels if means.shape[1] > 1 else [""])
        _check_gaps(table, name, frame, weights @ np.isnan(values) > 0, outbreak)
        frames[name] = frame.loc[frame.first_valid_index() : frame.last_valid_index()]
    return frames


def _own_options(table: Table) -> ReadOptions:
    """Flags that name a column of the counts hold only if this table has it too."""
    headings, flags = Labels(table.header), ("site_column", "time_column", "year_column")
    absent = [flag for flag in flags if headings.find(getattr(table.options, flag) or "") is None]
    return replace(table.options, **dict.fromkeys(absent))  # type: ignore[arg-type]


def _site_column(table: Table, sites: Sites) -> list[int]:
    """None if the values are for the whole map, whose name may fill a column."""
    if table.options.site_column is not None:
        return [table.column(table.options.site_column, "--site-column")]
    places = [c for c in table.columns if table.is_a(SITE + PLACE, c)]
    texts = [c for c in table.columns if not (table.is_numeric(c) or holds_times(table, c))]
    found = sites.best_column(table, sorted({*places, *texts}), "site")
    # The labels of such a column are then refused, each beside the nearest site.
    return found or [c for c in places if len(table[c].texts) > 1][:1]


def _sites_across(table: Table, sites: Sites) -> list[int]:
    """The columns of a table of one covariate, whose headings are the sites."""
    known = sites.match(table.header)[1]
    return [c for c in table.columns if table.header[c] in known] if len(known) > 1 else []


def _rows_of_sites(table: Table, sites: Sites, place: list[int]) -> tuple[Table, Array]:
    """Each row's site. The whole map, whose cell is empty, comes after the last."""
    site = np.full(len(table), len(sites.labels))
    if place:
        named = ~table[place[0]].each(lambda text: text in ("", "NA", table.options.total))
        named |= table[place[0]].each(sites.knows)
        if named.any():
            site[named] = sites.join(table, table.keep(named)[place[0]], table.lines[named])
    return table.keep(site != LEFT_OUT, OTHER_SITES), site[site != LEFT_OUT]


def _covariates(table: Table, among: list[int]) -> dict[str, list[int]]:
    def is_value(text: str) -> bool:
        return text.casefold() in SWITCHES or bool(re.match(r"\W*\d", text))

    others = [c for c in among if table.is_a(CALENDAR + SITE, c) or _holds_dates(table, c)]
    columns = [c for c in among if c not in others and table.share(c, is_value) > 0.5]
    if not 0 < len(columns) <= MOST_COLUMNS:
        problem = f"{len(columns)} columns hold numbers, and from 1 to {MOST_COLUMNS} should"
        raise table.lacks(problem, _LAYOUT)
    if unused := [c for c in among if c not in columns and table.header[c]]:
        table.note(f"did not use column {some(map(table.title, unused))}.")
    named = {table.header[c].replace("/", " per "): [c] for c in columns}  # NetCDF has no slash
    if len(named) < len(columns):
        raise table.lacks("two columns have one name", "Give each its own")
    return named


def _holds_dates(table: Table, column: int) -> bool:
    """Large numbers can pass for a spreadsheet's dates, so only written ones count."""
    return (
        holds_times(table, column) and table.share(column, lambda t: "-" in t[1:] or "/" in t) > 0.5
    )


def _by_time_and_site(
    table: Table, columns: list[int], row: Array, site: Array, labels: list[str]
) -> Array:
    """The columns' values (time, site or 1). Those of the whole map stand in for any that lack."""
    for c in columns:
        table = table.with_column(c, table[c].mapped(lambda text: text.removesuffix("%").strip()))
    numbers = number_values(table, columns, SWITCHES)
    values = np.column_stack([table[c].each(numbers.__getitem__, float) for c in columns])
    grid = np.full((row.max() + 1, len(labels) + 1), np.nan)
    given = ~np.isnan(values) & (site != LEFT_OUT)
    rows = np.nonzero(given)[0]
    grid[row[rows], site[given]] = values[given]
    if (clashes := grid[row[rows], site[given]] != values[given]).any():
        whose = "for all sites" if (at := site[given][clashes][0]) == len(labels) else labels[at]
        problem = f"a later row has another value for this time ({whose}). Keep one of the two"
        remedy = "" if at < len(labels) else ", or add a column of sites"
        raise table.error(f"{problem}{remedy}.", table.lines[rows[clashes][0]], columns[0])
    own, whole = np.split(grid, [-1], axis=1)
    if np.isnan(own).all():
        return whole
    if (borrows := (np.isnan(own) & ~np.isnan(whole)).any(axis=0)).any():
        places = some(np.array(labels)[borrows])
        table.note(f"{table.title(columns[0])} has the whole map's values where {places} has none.")
    return np.where(np.isnan(own), whole, own)


def _overlaps(
    table: Table, times: Array, calendar: Calendar, outbreak: Outbreak
) -> tuple[pd.Index, sparse.csr_array]:
    """Intervals around the counts', and for how long each holds each of the file's `times`."""
    days, first, size = outbreak.interval_days, outbreak.times[0], len(outbreak.times)
    if (calendar.kind == "step") != (days is None):
        kind = "dates" if days else "step numbers"
        raise table.error(f"its times must be {kind}, as are the counts', which start at {first}.")
    steps = np.arange(-EARLIER, size + MAX_STEPS + 1)
    if days is None:
        edges = clock = first + steps
    else:
        if outbreak.monthly:
            edges = (first.to_datetime64().astype("M8[M]") + steps).astype("M8[D]")
        else:
            edges = first.to_datetime64().astype("M8[D]") + steps * int(days)
        clock = (edges - edges[EARLIER]).astype(int) + first.toordinal()
    starts, ends = _spans(table, times, calendar, days, clock)
    first_held, last_held = (np.searchsorted(clock, x, "right") - 1 for x in (starts, ends - 1))
    pairs = [
        (k, j, min(ends[j], clock[k + 1]) - max(starts[j], clock[k]))
        for j in range(len(times))
        for k in range(max(first_held[j], 0), min(last_held[j] + 1, len(clock) - 1))
    ]
    interval, time, length = np.reshape(pairs, (-1, 3)).astype(int).T
    size = max(interval.max(initial=0) + 1, EARLIER + size)
    weights = sparse.csr_array((length.astype(float), (interval, time)), (size, len(times)))
    return pd.Index(edges[:size], name="time").astype(outbreak.times.dtype), weights


def _spans(
    table: Table, times: Array, calendar: Calendar, days: float | None, clock: Array
) -> tuple[Array, Array]:
    """The first day of each of the file's times, and the day after its last."""
    if calendar.kind == "month":
        starts, ends = (np.array([month_start(t + k).toordinal() for t in times]) for k in (0, 1))
        return starts, ends
    step = {"step": 1, "week": 7}.get(calendar.kind) or int(np.gcd.reduce(np.diff(times))) or 1
    if calendar.kind != "step" and step != days:  # what lies between sparser dates is a gap
        step = 1 if step % 7 else 7
    mark = (table.options.dates_mark or calendar.mark) if calendar.kind == "date" else "start"
    starts = times - (step - 1) * (mark == "end")
    if step > 1 and step == days:  # each row is for one interval, whatever its weekday
        own = times if mark is None else starts + step // 2
        starts = own - (own - clock[0]) % step
        if mark is None and starts[0] != times[0]:
            table.note("took each row for the interval of the counts that holds its date.")
    return starts, starts + step


def _check_gaps(
    table: Table, name: str, frame: pd.DataFrame, partly: Array, outbreak: Outbreak
) -> None:
    """Every interval from the first case to the end of the counts needs a value."""
    first = np.argmax(np.nansum(outbreak.counts, axis=1) > 0)
    needed = frame.index.isin(outbreak.times[first:])[:, None]
    absent, times = frame.isna().to_numpy(), frame.index.astype(str)

    def places(cells: Array) -> str:
        whole = cells.sum(axis=1) == cells.shape[1]
        named = [
            f"{frame.columns[i]} at {times[t]}" for t, i in np.argwhere(cells & ~whole[:, None])
        ]
        return some([*times[whole], *named])

    if (gaps := absent & needed).any():
        raise table.error(
            f"{name!r} has a gap: there is no value for {places(gaps)}. Every interval of the "
            "counts needs one, even if it has not changed. Fill them in, or choose a span that "
            "has them with --since and --until."
        )
    if (gaps := partly & needed).any():
        table.note(f"{name!r} lacks some values for {places(gaps)}; took the mean of the others.")
    later = (frame.index > outbreak.times[-1]) & (frame.index <= frame.last_valid_index())
    if (gaps := absent & later[:, None]).any():
        table.note(f"{name!r} has no value for {places(gaps)}; forecasts hold the one before.")

"""Tables of counts with a column for each site, or for each time."""

import numpy as np

from ..options import some
from ..places.sites import LEFT_OUT, OTHER_SITES, Sites
from ..tables.column import Column
from ..tables.margins import without_totals
from ..tables.numbers import likely_numbers, read_counts, read_numbers
from ..tables.table import Table
from ..times.finding_columns import time_columns
from ..times.months import month_named
from ..times.read import dated_rows, parse_cells, read_times
from ..times.spellings import looks_like_time, step_number
from ..vocabulary import ASIDE, SITE, TIME, TOTAL, WEEK, YEAR, is_a
from .balance import tally_rows, unread_cases
from .records import Records, cell_rows


def read_wide(table: Table, sites: Sites) -> Records | None:
    """The records, if the headings are sites or times."""
    options = table.options
    if options.layout != "wide" and (options.layout or options.count_column):
        return None
    known = sites.match(table.header)[1]
    months = [c for c, name in enumerate(table.header) if month_named(name) and name not in known]
    if len(months) > 2:
        return _times_across(table, sites, months)
    times = [column for column in table.columns if looks_like_time(table.header[column])]
    names_sites = any(is_a(SITE, name) for name in table.header if name not in known)
    # Numeric site labels look like times too, so the other headings decide.
    timed = [c for c in set(table.columns) - set(times) if is_a(TIME, table.header[c])]
    by_site = (names_sites or options.site_column) and not (timed and known)
    # Beside a column of times, a few headings such as s1 and s2 are something else.
    are_steps = all(step_number(table.header[column]) is not None for column in times)
    are_few = len(times) <= len(table.header) / 2 and not options.layout
    if are_steps and are_few and any(table.share(c, looks_like_time) > 0.5 for c in timed):
        times = []
    if len(times) > 1 and (by_site or len(known) < len(times) / 2):
        return _times_across(table, sites, times)
    if options.layout or len(known) > 1 or (known and not names_sites):
        return _sites_across(table, sites, set(known))
    return None


def _sites_across(table: Table, sites: Sites, known: set[str]) -> Records:
    times = time_columns(table, [c for c in table.columns if table.header[c] not in known])
    table = dated_rows(without_totals(table, times), times)
    # A column of numbers that is not a site may be a misspelt one, so the join must see it.
    numbers = [c for c in table.columns if table.is_numeric(c) and not is_a(ASIDE, table.header[c])]
    columns = sorted({*numbers, *(c for c in table.columns if table.header[c] in known)} - {*times})
    if not columns:
        raise table.lacks(f"no column is a site in {sites.file}", "Head each with a site's label")
    unused = _unused(table, columns + times)
    index = sites.join_headings(table, columns)
    tally_rows(table, columns, [], times)
    for values in (likely_numbers(table, [c]) for c in np.array(columns)[index == LEFT_OUT]):
        table.tally.cases[OTHER_SITES] += unread_cases(table, values, [], times)
    columns = [column for column, site in zip(columns, index, strict=True) if site != LEFT_OUT]
    time, calendar = read_times(table, times, np.zeros(len(table), int))
    rows = cell_rows(table, index[index != LEFT_OUT], time[:, None], read_counts(table, columns))
    return Records(table, sites.labels, rows, calendar, unused, table.titles[:1])


def _times_across(table: Table, sites: Sites, times: list[int]) -> Records:
    """A row for each site; or for each site and year, if the headings are its months or weeks."""
    rest, named = sorted(set(table.columns) - set(times)), month_named(table.header[times[0]])
    year = table.find(table.options.year_column, YEAR, "--year-column", rest)
    is_part = named or step_number(table.header[times[0]]) is not None
    if named and year is None:
        raise table.lacks("the months have no year", "Add a column of years, or write Jan 2016")
    is_dated = year is not None and (named or table.options.year_column or table[year].codes.any())
    years = [year] if year is not None and is_part and is_dated else []
    site = sites.column_in(table, [column for column in rest if column not in years])
    table = dated_rows(without_totals(table, site + years, sites.knows), years)
    # A heading among the times that is not one is a mistyped time, not a column to skip.
    between = times if named else range(times[0], times[-1] + 1)
    times = [c for c in between if c not in site and not is_a(TOTAL, table.header[c])]
    unused = _unused(table, site + years + times)
    table, index = sites.rows_in(table, site)
    if not len(table):
        raise table.error("every site in it was left out. Check --ignore.")
    tally_rows(table, times, site, [])
    rows = cell_rows(table, index[:, None], np.arange(len(times)), read_counts(table, times))
    parts = [Column.of(table.header[column] for column in times).take(rows["time"].to_numpy())]
    if years:  # the times that are still to come are blank, as is a week 53 that is not
        parts.insert(0, table[years[0]].take(np.arange(len(rows)) // len(times)))
        order = 100 * read_numbers(table, years[0]).repeat(len(times)) + rows["time"]
        is_due = (order <= order[rows["count"].notna()].max()) & (rows["time"] < 52)
        kept = (is_due | (rows["count"] > 0)).to_numpy()
        rows, parts = rows[kept], [part.take(kept) for part in parts]
    corner = [table.header[c] for c in site if is_a(WEEK, table.header[c])]  # "District / Epiweek"
    lines = rows["line"].to_numpy() if years else np.full(len(rows), table.header_line)
    time, calendar = parse_cells(table, parts, lines, rows["site"].to_numpy(), corner, None)
    return Records(table, sites.labels, rows.assign(time=time), calendar, unused, table.titles[:1])


def _unused(table: Table, used: list[int]) -> list[int]:
    if unused := sorted(set(table.columns) - set(used)):
        table.note(f"did not use column {some(map(table.title, unused))}.")
    return unused

"""Choosing the counts of cases among a table's columns of numbers."""

from dataclasses import replace

import numpy as np

from ...model import Array
from ..labels import Labels, clean
from ..options import InputError, some
from ..tables.column import are_distinct
from ..tables.numbers import read_numbers
from ..tables.table import SAMPLE, Table
from ..times.spellings import NUMERIC_DATE
from ..vocabulary import (
    COUNT,
    CUMULATIVE,
    INCIDENCE,
    NOT_A_COUNT,
    OTHER_OUTCOME,
    POPULATION,
    RATE,
    ROLLING,
    is_a,
)

RATE_BASES = (1e3, 1e4, 1e5, 1e6)  # persons
POPULATION_SLACK = 0.1  # between the site table's and those behind a publisher's rates
MOST_COMPARED = 30  # columns


def _best_named(table: Table, among: list[int]) -> int | None:
    """By name. One that may be a rate, or of something else, serves only if there is no other."""
    options = table.options
    wanted = CUMULATIVE if options.cumulative else ROLLING if (options.rolling or 1) > 1 else ()
    unwanted = tuple(pattern for pattern in CUMULATIVE + ROLLING if pattern not in wanted)
    not_rates = [column for column in among if not is_a(RATE, table.header[column])]
    plain = [c for c in not_rates if not table.is_a(INCIDENCE + OTHER_OUTCOME + unwanted, c)]
    as_asked = [column for column in plain if wanted and table.is_a(wanted, column)]
    for columns in (as_asked, plain, not_rates, among):
        if (column := table.find(None, COUNT, "--count-column", columns)) is not None:
            return column
    return None


def _refuse_rate(table: Table, name: str) -> None:
    if is_a(RATE, name):
        problem = f"{name!r} seems to be a rate or an average, and numbers of cases are needed"
        raise table.lacks(problem, "Name their column with --count-column")


def choose_measure(table: Table, names: list[str]) -> str:
    """Among the prefixes of a wide table's columns, such as "cases" and "deaths"."""
    if (asked := table.options.count_column) is not None:
        found = Labels(names).find(clean(asked))
    else:
        measures = replace(table, header=names, tags=())
        found = _best_named(measures, list(measures.columns)) if len(names) > 1 else 0
    if found is None:
        problem = f"there are sets of columns for {some(map(repr, names))}"
        raise table.error(f"{problem}. Choose one with --count-column.", table.header_line)
    if asked is None:
        _refuse_rate(table, names[found])
    return names[found]


def count_column(table: Table, among: list[int], population: Array) -> int | None:
    """The column of counts in a long table. `population` is that of each row's site."""
    asked = table.options.count_column
    among = [column for column in among if not _is_misnamed(table, column)]
    if asked is None and not table.best_named(COUNT, among):
        return _only_numbers(table, among)
    # The rows are spread over the table, whose first ones often have no cases.
    rows = np.arange(len(table)) % (len(table) // SAMPLE + 1) == 0
    sample, population = table.keep(rows), population[rows]
    numeric = [c for c in table.categories(among) if table.is_numeric(c)]
    numeric = [c for c in numeric if not table.is_a(NOT_A_COUNT, c)][:MOST_COMPARED]
    numbers = {c: _numbers(sample, c) for c in numeric} if len(numeric) > 1 else {}
    # N is as often the number of people as of cases.
    large = [column for column, values in numbers.items() if (2 * values > population).all()]
    among = [c for c in among if c not in large or not is_a(POPULATION, table.header[c])]
    column = _best_named(table, among) if asked is None else table.column(asked, "--count-column")
    if column is None:
        return None
    for other, counts in numbers.items() if column in numbers else ():
        if base := _rate_base(numbers[column], counts, population):
            finding = f"{table.title(column)} is {table.title(other)} per {base:,.0f} people"
            if asked is not None:
                table.note(f"{finding}, so it is a rate. It was read as counts, as asked.")
                return column
            table.note(f"{finding}, so it was not used.")
            return other
    if asked is None:
        _refuse_rate(table, table.header[column])
        if is_a(INCIDENCE, table.header[column]):
            table.note(f"took {table.title(column)} for numbers of cases. A rate will not do.")
    return column


def _only_numbers(table: Table, among: list[int]) -> int | None:
    """The counts of one series may have any heading, if they are all that is beside its times."""
    if table.options.population is None or len(table.header) != 2 or len(among) != 1:
        return None
    _refuse_rate(table, table.header[among[0]])
    is_count = table.is_numeric(among[0]) and not table.is_a(NOT_A_COUNT, among[0])
    return among[0] if is_count else None


def _is_misnamed(table: Table, column: int) -> bool:
    """A "number" may be that of each case, a "nombre" a name, and an "observation" a remark."""
    if not table.is_a(COUNT[-2:], column):
        return False
    cells = table.sample[column]
    is_serial = table.is_a(COUNT[-1:], column) and len(cells.texts) == len(cells) > 5
    return is_serial or not table.is_numeric(column)


def _numbers(table: Table, column: int) -> Array:
    try:
        return read_numbers(replace(table, note=lambda _: None), column)
    except InputError:  # said later, if the column is used
        return np.full(len(table), np.nan)


def _rate_base(rates: Array, counts: Array, population: Array) -> float | None:
    """The number of people per which `rates` are `counts`, if they are."""
    rows = (counts > 0) & (rates >= 0)
    rates, counts, population = rates[rows], counts[rows], population[rows]

    def misfit(a: Array, b: Array) -> float:
        return float(np.mean(np.abs(a - b) > 0.5 + POPULATION_SLACK * b))

    if (rates > 0).sum() < 5 or (counts % 1).any():
        return None
    for base in RATE_BASES:
        # Where all sites have about `base` people, either column could be the other's rate.
        if misfit(rates, counts * base / population) < 0.02 and misfit(rates, counts) > 0.25:
            is_proportional = np.ptp(population) < 2 * POPULATION_SLACK * population.max()
            return None if is_proportional else base
    return None


def check_are_cases(table: Table, site: Array, time: Array, others: list[int]) -> None:
    """Refuse to count rows if this may be a table of counts whose column went unrecognised."""
    numbers = [c for c in others if table.is_numeric(c) and not table.is_a(NOT_A_COUNT, c)]
    # Dates, such as those of birth or report, are not counts.
    has_numbers = any(table.share(column, NUMERIC_DATE.match) < 0.5 for column in numbers)
    cells = len(np.unique(site)) * len(np.unique(time))
    one_row_each = 0.8 * cells < len(table) <= cells and are_distinct([site, time])
    if has_numbers or one_row_each or table.options.layout == "long":
        remedy = "Name it with --count-column"
        if not (has_numbers and one_row_each):
            remedy += ", or give --layout cases if each row is one case"
        raise table.lacks("found no column of counts", remedy)

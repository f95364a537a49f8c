"""Choosing the counts of cases among a table's columns of numbers."""

from dataclasses import replace
from itertools import permutations

import numpy as np

from ...model import Array
from .. import vocabulary as known
from ..options import InputError
from ..readings import Reading, choose
from ..remedies import offer
from ..tables.column import groups
from ..tables.numbers import likely_numbers
from ..tables.table import SAMPLE, Table
from ..times.spellings import NUMERIC_DATE

RATE_BASES = (1e3, 1e4, 1e5, 1e6)  # persons
POPULATION_SLACK = 0.1  # between the site table's and those behind a publisher's rates
MOST_COMPARED = 30  # columns
FRACTIONS = 0.6  # how well they fit: enough that whole numbers under a worse heading do not win


def _reading(table: Table, column: int, values: Array) -> Reading:
    """A heading that may be of a rate, or of something else, ranks below all that are not."""
    options = table.options
    wanted = (
        known.CUMULATIVE
        if options.cumulative
        else known.ROLLING
        if (options.rolling or 1) > 1
        else ()
    )
    unwanted = tuple(
        pattern for pattern in known.CUMULATIVE + known.ROLLING if pattern not in wanted
    )
    is_plain = not table.is_a(known.INCIDENCE + known.OTHER_OUTCOME + unwanted, column)
    rank = table.rank(known.COUNT, column)
    rank += len(known.COUNT) * is_plain * (1 + table.is_a(wanted, column)) if rank else 0
    is_whole = (options.round_counts and rank) or (values % 1 > 0).sum() <= (values > 0).sum() / 2
    cells = 1 if is_whole else FRACTIONS if rank else FRACTIONS / 2
    return Reading([column], cells, rank, values.copy, is_sure=rank > 0)


def _rate(table: Table, column: int) -> InputError:
    problem = f"{table.title(column)} seems to be a rate or an average, and cases are needed"
    return table.lacks(problem, "Name their column with --count-column")


def choose_measure(table: Table, measures: dict[str, list[int]]) -> str:
    """Among sets of a wide table's columns, such as those with "cases" and with "deaths"."""
    names = replace(table, header=list(measures), tags=())
    if (asked := table.options.count_column) is not None:
        return names.header[names.column(asked, "--count-column")]
    values = [np.nansum(likely_numbers(table.sample, columns), 1) for columns in measures.values()]
    readings = [
        _reading(names, k, values[k]) for k in names.columns if not names.is_a(known.RATE, k)
    ]
    if not readings:
        raise _rate(names, 0)
    return names.header[choose(names, "count", readings)[0]]


def count_column(table: Table, among: list[int], site: Array, time: Array, pop: Array) -> list[int]:
    """The column of counts in a long table, or none in a list of cases. `pop` is by site."""
    asked = table.find(table.options.count_column, (), "--count-column")
    # The rows are spread over the table, whose first ones often have no cases.
    rows = np.arange(len(table)) % (len(table) // SAMPLE + 1) == 0
    people, spread = pop[site[rows]], table.keep(rows)
    among = sorted(among, key=lambda column: -table.rank(known.COUNT, column))
    columns = [column for column in among if _may_count(table, column)][:MOST_COMPARED]
    numbers = {column: likely_numbers(spread, [column])[:, 0] for column in columns}
    for column, values in list(numbers.items()):  # N is as often the number of people as of cases
        is_vague = table.is_a(known.POPULATION, column) or not table.is_a(known.COUNT, column)
        if is_vague and len(numbers) > 1 and (2 * values > people).all():
            del numbers[column]
    readings = {
        c: _reading(table, c, v) for c, v in numbers.items() if not table.is_a(known.RATE, c)
    }
    for rate, other in permutations(numbers, 2):
        if base := _rate_base(numbers[rate], numbers[other], people):
            if rate == asked or (asked is None and rate in readings and other in readings):
                table.note(f"{table.title(rate)} is {table.title(other)} per {base:,.0f} people.")
            if rate in readings and other in readings:  # and its heading speaks for the other
                rank = max(readings.pop(rate).heading, readings[other].heading)
                readings[other] = replace(readings[other], heading=rank, is_sure=rank > 0)
    if asked is not None:
        return [asked]
    if not any(reading.heading for reading in readings.values()):
        for column in numbers:
            if table.is_a(known.RATE, column) and (not readings or table.is_a(known.COUNT, column)):
                raise _rate(table, column)
        # With no heading to go by, as many rows for each site and time show a table of counts.
        sizes = np.bincount(groups([site, time]))
        is_full = len(sizes) > 0.8 * len(np.unique(site)) * len(np.unique(time))
        is_table = is_full and not np.ptp(sizes)
        if not (readings or is_table or table.options.layout == "long"):
            return []
        if not (readings and is_table) or any(table.is_a(known.OTHER_OUTCOME, c) for c in readings):
            offers = [offer("each row is a case", not (readings and is_table), layout="cases")]
            likely = [
                r for c, r in readings.items() if not table.is_a(known.PART + known.STATUS, c)
            ]
            offers += [reading.offer(table, "count") for reading in likely]
            raise table.lacks("found no column of counts", "Name it with --count-column", offers)
    chosen = choose(table, "count", list(readings.values()))
    if table.is_a(known.INCIDENCE, chosen[0]) or not table.is_a(known.COUNT, chosen[0]):
        table.note(f"took {table.title(chosen[0])} for numbers of cases. A rate will not do.")
    return chosen


def _may_count(table: Table, column: int) -> bool:
    """A "number" may be that of each case, a "nombre" a name, and an "observation" a remark."""
    cells = table.sample[column]
    if table.is_a(known.COUNT[:-3], column) or (
        table.is_a(known.COUNT, column) and not any(cells.texts)
    ):
        return True
    if not table.is_numeric(column) or table.share(column, NUMERIC_DATE.match) >= 0.5:
        return table.is_a(known.COUNT[-3:-2], column) and table.share(column, str.isalpha) < 1
    is_serial = table.is_a(known.COUNT[-1:], column) and len(cells.texts) == len(cells)
    is_serial |= (np.diff(likely_numbers(table.sample, [column])[:, 0]) == 1).all()
    is_other = (is_serial and len(cells) > 5) or table.is_a(known.NOT_A_COUNT, column)
    return table.is_a(known.COUNT[:-1], column) or not is_other


def _rate_base(rates: Array, counts: Array, population: Array) -> float | None:
    """The number of people per which `rates` are `counts`, if they are."""
    rows = (counts > 0) & (rates >= 0)
    rates, counts, population = rates[rows], counts[rows], population[rows]

    def misfit(a: Array, b: Array) -> float:
        return float(np.mean(np.abs(a - b) > 0.5 + POPULATION_SLACK * b))

    # Where all sites have about as many people, either column could be the other's rate.
    if (rates > 0).sum() < 5 or np.ptp(population) < 2 * POPULATION_SLACK * population.max():
        return None
    fits = (base for base in RATE_BASES if misfit(rates, counts * base / population) < 0.02)
    return next(fits, None) if misfit(rates, counts) > 0.25 and not (counts % 1).any() else None

"""A site table with several rows for a site: for each time, or for each part of its people."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ...model import Array
from ..labels import fold
from ..options import InputError
from ..remedies import offer
from ..tables.column import groups
from ..tables.numbers import read_numbers
from ..tables.table import Table
from ..times.finding_columns import holds_times
from ..times.months import month_named, spelled_month
from ..times.spellings import parse_times
from ..vocabulary import AGE, MONTH, TIME, YEAR

MOST_EQUAL_PARTS = 4  # more equal rows than this repeat a population, and do not divide it
MOST_GROWTH = 2  # of a population over a series; what varies more is something else


def latest_rows(table: Table, label: int, size: int) -> Table:
    """Each site's one row; or with --sum-population, the rows of its latest time."""
    if len(table[label].texts) == len(table):
        return table
    table = _one_spelling(table, label, size)
    site, people = table[label].codes, pd.Series(read_numbers(table, size, whole=True))
    by_site, summed = people.groupby(site), table.options.sum_population
    times = [c for c in table.besides(label, size) if _is_time(table, c, site)]
    is_constant = (by_site.nunique() <= 1).all()
    kept = people.notna() | by_site.transform("max").isna() | (summed and not times)
    if summed or not is_constant:
        for column in sorted(times, key=lambda column: not table.is_a(YEAR, column)):
            when = pd.Series(_ordinals(table, column)).where(kept)
            kept &= when == when.groupby(site).transform("max")
    are_equal = (people[kept].groupby(site[kept]).nunique() <= 1).all()
    parts = np.bincount(site[kept]).max()
    if summed and not (are_equal and parts > MOST_EQUAL_PARTS):
        if are_equal and parts > 1:
            table.note("a site's rows are equal. If each is its whole population, do not sum them.")
        return _noted(table, kept.to_numpy(), bool(times) and not is_constant)
    if not are_equal:
        raise _duplicate(table.keep(kept.to_numpy()), label)
    if (growth := by_site.max() / by_site.min()).max() > MOST_GROWTH:
        name = table[label].texts[growth.idxmax()]
        problem = f"varies too much at {name} to be a population. Check --population-column."
        raise table.error(problem, None, size)
    last = pd.Series(np.flatnonzero(kept)).groupby(site[kept]).max()
    # The sites keep the order in which they first appear.
    table = _noted(table, np.isin(np.arange(len(table)), last), not is_constant)
    return replace(table, rows=table.rows[np.argsort(np.argsort(last.to_numpy()))])


def _noted(table: Table, kept: Array, is_latest: bool) -> Table:
    if is_latest:
        table.note("a site has populations for several times; took the latest.")
    elif not kept.all():
        table.note("a site's population is repeated in its rows; took it once, from the last.")
    return table.keep(kept, "that repeat a site")


def _one_spelling(table: Table, label: int, size: int) -> Table:
    """Labels that differ only in case or punctuation, and have one population, are one site."""
    names, spelling = table[label], {}
    usual: dict[tuple[str, str], str] = {}
    firsts = np.unique(names.codes, return_index=True)[1]
    for code in np.argsort(-np.bincount(names.codes), kind="stable"):
        name = names.texts[code]
        spelling[name] = usual.setdefault((fold(name) or name, table[size][firsts[code]]), name)
    return table.with_column(label, names.mapped(spelling.__getitem__))


def _is_time(table: Table, column: int, site: Array) -> bool:
    """Whether a column gives a site's rows different times, which other sites share."""
    cells = table[column]
    is_dated = holds_times(table, column) and not re.fullmatch(r"\D*[\d.]{1,8}\D*", cells[0])
    if table.is_a(AGE, column) or not (is_dated or table.is_a(TIME + YEAR + MONTH, column)):
        return False
    is_shared = site.max() == 0 or len(cells.texts) < 0.75 * len(table)
    return is_shared and groups([site, cells.codes]).max() > site.max()


def _ordinals(table: Table, column: int) -> Array:
    """Numbers that put a column's times in order."""
    cells = table[column].mapped(lambda text: str(month_named(text) or text))
    texts = [text for text in cells.texts if text]

    def fail(text: str, problem: str) -> InputError:
        return table.error(problem, table.lines[cells.first(text)], column)

    months = [spelled_month(text, bare=True) for text in texts]
    values = (
        months if all(months) else parse_times(texts, table.names(column), table.options, fail)[0]
    )
    found = dict(zip(texts, values, strict=True))
    return cells.each(lambda text: found.get(text, -1), float)


def _duplicate(table: Table, label: int) -> InputError:
    names = table[label]
    row = int(pd.Series(names.codes).duplicated().argmax())
    first = table.place(table.lines[names.first(names[row])])
    problem = f"{names[row]!r} is a duplicate of {first}, with another population. Give one row "
    problem += "per site, or if they are two places, a --label-column that tells them apart."
    parts = [offer("its rows are parts of its people, such as age bands", sum_population=True)]
    offers = parts if (np.bincount(names.codes) > 1).mean() > 0.5 else []
    return table.error(problem, table.lines[row], offers=offers)

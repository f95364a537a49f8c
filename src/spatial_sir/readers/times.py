"""Finding and reading the column or columns of a table that say when."""

import re
from itertools import pairwise

import numpy as np
import pandas as pd

from ..model import Array
from .dates import looks_like_time, parse_times, plain_integer, week_start
from .options import InputError, some
from .tables import Table
from .vocabulary import COUNT, MISSING, MONTH, TIME, WEEK, YEAR, is_a


def time_columns(table: Table, among: list[int]) -> list[int]:
    """One column, or those of year and week, or those of year, month and day."""
    options = table.options
    named = [c for c in among if not is_a((*YEAR, *COUNT), table.header[c])]
    named += [c for c in among if c not in named and is_a(WEEK, table.header[c])]
    time = table.find(options.time_column, TIME, "--time-column", named)
    if time is None:
        # Row names count as step numbers; any other column must hold dates.
        for column in among:
            cells = table.cells[column].head(20)
            is_step = cells.str.fullmatch(r"\d{1,4}").any() and table.header[column]
            if not is_step and cells.map(looks_like_time).mean() > 0.5:
                if time is not None:
                    raise table.lacks("several columns hold times", "Give --time-column")
                time = column
    if time is None:
        raise table.lacks("found no column of times", "Name it with --time-column")
    if table.cells[time].head(200).map(plain_integer).str.fullmatch(r"\D*\d\d?").mean() > 0.5:
        rest = [column for column in among if column != time]
        year = table.find(options.year_column, YEAR, "--year-column", rest)
        month = table.find(None, MONTH, "--time-column", rest)
        if year is not None and (options.year_column or is_a(WEEK, table.header[time])):
            return [year, time]
        if year is not None and month is not None and month != time:
            return [year, month, time]
    return [time]


def dated_rows(table: Table, columns: list[int]) -> Table:
    undated = table.cells[columns].map(lambda cell: cell.casefold() in MISSING).any(axis=1)
    if undated.any():
        lines = some(map(table.place, undated.index[undated]))
        if not table.options.drop_undated:
            remedy = "Fill it in, or leave such rows out with --drop-undated"
            raise table.error(f"the time is missing in {lines}. {remedy}.", None, columns[-1])
        table.note(f"left out the rows with no time: {lines}.")
    return table.keep(~undated.astype(bool))


def read_times(table: Table, columns: list[int]) -> tuple[Array, str]:
    if table.cells.empty:
        raise table.error("no row holds counts for the sites. Check that it is the right file.")
    *larger, texts = (table.cells[column] for column in columns)
    if larger:
        parts = [part.map(plain_integer) for part in (*larger, texts)]
        parts = [part.str.replace(r"^\D+(?=\d)", "", regex=True) for part in parts]
        texts = parts[0].str.cat(parts[1:], sep="-W" if len(parts) == 2 else "-")
    return parse_cells(table, texts, columns[-1])


def parse_cells(table: Table, texts: pd.Series, column: int | None) -> tuple[Array, str]:
    """Parse `texts`, which are indexed by line, and say what was assumed."""

    def fail(text: str, problem: str) -> InputError:
        if column is not None and text == texts.iloc[0] and "cannot be read" in problem:
            problem += " If this is the wrong column, give --time-column."
        return table.error(problem, texts.index[texts == text][0], column)

    heading = "" if column is None else table.header[column]
    codes, distinct = pd.factorize(texts)
    values, kind = parse_times(list(distinct), heading, table.options, fail)
    if kind == "step" and values[0] > 1:
        for before, after in pairwise(values):
            if before in (52, 53) and after == 1:
                problem = "week numbers start again at 1. Add a year column (--year-column)."
                raise fail(distinct[values.index(1)], problem)
    if kind == "week" and not table.options.week_start:
        sunday = week_start(table.options, heading) == "sunday"
        system = "MMWR weeks, from Sunday" if sunday else "ISO weeks, from Monday"
        table.note(f"took the weeks for {system}; --week-start changes that.")
    if kind == "date" and re.fullmatch(r"\d{5}(\.\d+)?", distinct[0]):
        day = pd.Timestamp.fromordinal(values[0]).date()
        table.note(f"read {distinct[0]} as a spreadsheet's serial number for the date {day}.")
    if kind == "date" and re.fullmatch(r"\d\d?\W\w+\W\d\d", distinct[0]):
        day = pd.Timestamp.fromordinal(values[0]).date()
        table.note(f"read {distinct[0]} as {day}, with the year last.")
    return np.array(values)[codes], kind

"""Reading the site table."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from ...model import Array
from ..counts.strata import refuse_subtotals
from ..labels import Labels, clean, code_and_name, fold
from ..options import MAX_SITES, InputError, ReadOptions, some
from ..tables.margins import without_totals
from ..tables.numbers import likely_numbers, read_numbers
from ..tables.table import NOT_CHOSEN, Table
from ..vocabulary import LATITUDE, LONGITUDE, POPULATION, SITE, SITE_KEY, TOTAL, is_a
from .repeated_rows import latest_rows
from .sites import Sites

ALL = "all"  # the label of a single series


def read_sites(table: Table, covariates: Sequence[str]) -> Sites:
    options = table.options
    size = table.find(options.population_column, POPULATION, "--population-column")
    if size is None:
        raise table.lacks("found no population column", "Name it with --population-column")
    wanted = [table.column(name, "--covariate") for name in covariates]
    if len(set(wanted)) < len(wanted):
        raise InputError(f"--covariate repeats a column: {some(covariates)}. Give each once.")
    group = table.find(options.group_column, (), "--group-column")
    others = table.besides(size, *wanted)
    label = _label_column(table, [column for column in others if column != group] or others)
    _check_size(table, label, 2 * MAX_SITES)  # at once; totals and --ignore are yet to go
    # A site's label may be given only in the first of its rows.
    is_once = (~table[label].blank).sum() <= min(len(table[label].texts) - 1, len(table) / 2)
    if options.sum_population and "" in table[label].texts[1:] and is_once:
        table = table.filled_down(label)
    table = without_totals(table, [label], partial(_is_no_sum, table, label, size))
    identifying = [label, *(c for c in others if c != label and table.is_a(SITE_KEY, c))]
    table, ignored = _without_ignored(table, identifying)
    _check_labels(table, label)
    for column in wanted:
        value = pd.Series(read_numbers(table, column)).groupby(table[label].codes)
        if (varies := value.nunique() > 1).any():
            raise table.error(
                f"differs between the rows of {table[label].texts[varies.idxmax()]}, so it is no "
                "covariate of a site. Give each site one value, or if it changes with time, give "
                "it by --time-covariates.",
                None,
                column,
            )
    table = latest_rows(table, label, size)
    names = table[label]
    site = names.codes.astype(int)

    def numbers(column: int) -> Array:
        values = read_numbers(table, column, whole=column == size)
        if (bad := np.flatnonzero(~(values > 0) if column == size else np.isnan(values))).size:
            need = "a positive number" if column == size else "a number"
            problem = f"{names[bad[0]]} has {table[column][bad[0]]!r}. Every site needs {need}."
            raise table.error(problem, table.lines[bad[0]], column)
        return values

    people, rows = numbers(size), np.unique(site, return_index=True)[1]
    if len(rows) < len(table):
        refuse_subtotals(table, others, site, people)
        table.note(f"added up the populations of {len(table)} rows into {len(rows)} sites.")
    values = pd.DataFrame(index=pd.Index(names.texts, name="site"))
    for column in wanted:
        values[table.header[column]] = numbers(column)[rows]
    first = table.keep(np.isin(np.arange(len(table)), rows))
    cells = {column: first[column].cells() for column in table.columns}
    return Sites(
        file=table.name,
        keys=_keys(first, identifying),
        population=np.bincount(site, people),
        covariates=values,
        options=options,
        positions=table_positions(first),
        columns=pd.DataFrame(cells, dtype=object).set_axis(table.header, axis=1),
        ignored=ignored,
        groups=None if group is None else _groups(table, group, site),
    )


def _is_no_sum(table: Table, label: int, size: int, name: str) -> bool:
    """Whether a label such as "all" is a site: one word, with fewer people than the others have."""
    people, own = likely_numbers(table, [size])[:, 0], table[label].each(name.__eq__)
    rest = ~table[label].each(partial(is_a, TOTAL))
    most = 0.9 * np.nansum(people[rest])
    is_alone = (own | rest)[people < most].all() and not name.lower().startswith("sub")
    return len(table) == 1 or bool(name.isalpha() and is_alone and people[own].sum() < most)


def one_site(options: ReadOptions) -> Sites:
    """The site of a single series."""
    left_out = [clean(name) for name in (*options.ignore, options.total) if name and name != ALL]
    return Sites(
        file="--population",
        keys={"site": Labels([ALL])},
        population=np.array([options.population], float),
        covariates=pd.DataFrame(index=pd.Index([ALL], name="site")),
        options=options,
        positions=None,
        columns=pd.DataFrame({"site": [ALL]}, dtype=object),
        ignored=Labels(left_out),
        groups=None,
    )


def _groups(table: Table, column: int, site: Array) -> tuple[str, ...]:
    names = table[column].cells()
    own = names[np.unique(site, return_index=True)[1]]
    if (bad := (names == "") | (names != own[site])).any():
        problem = "every site needs one group, the same in each of its rows. Fill it in."
        raise table.error(problem, table.lines[bad.argmax()], column)
    return tuple(own)


def _without_ignored(table: Table, identifying: list[int]) -> tuple[Table, Labels]:
    """The table without the rows of --ignore and --total; and all the labels of those rows."""
    names = [clean(name) for name in table.options.ignore]
    asked, labels = Labels(names), table[identifying[0]]
    dropped = labels.each(lambda name: asked.find(name) is not None)
    if (total := table.options.total) is not None:
        names.append(clean(total))
        is_total = Labels(names[-1:]).find
        rows = (table[c].each(lambda name: is_total(name) is not None) for c in identifying)
        dropped |= next((found for found in rows if found.any()), False)
    if dropped.any():
        table.note(f"left out {some(labels.take(dropped).texts)}, as asked.")
        for column in identifying:
            cells = table[column]
            names += sorted(set(cells.take(dropped).texts) - set(cells.take(~dropped).texts))
    return table.keep(~dropped, NOT_CHOSEN), Labels(list({fold(n): n for n in names}.values()))


def _check_size(table: Table, label: int, most: int) -> None:
    if (sites := len(table[label].texts)) > most:
        remedy = "Merge them into larger areas, or fit one part of the map at a time"
        raise table.error(f"{sites} sites, and the limit is {MAX_SITES}. {remedy}.")


def _check_labels(table: Table, label: int) -> None:
    names = table[label]
    if not len(table):
        raise table.error("there are no sites below the header. Give one row per site.")
    _check_size(table, label, MAX_SITES)
    if "" in names.texts:
        raise table.error("the site has no label. Fill it in.", table.lines[names.first("")], label)


def _keys(table: Table, identifying: list[int]) -> dict[str, Labels]:
    """The labels, other columns that tell the sites apart, and the parts of "07001 Alder"."""
    keys: dict[str, Labels] = {}
    for column in identifying:
        if len(table[column].texts) == len(table):
            keys.setdefault(table.header[column], Labels(table[column].texts))
    parts = [pair for label in table[identifying[0]].texts if (pair := code_and_name(label))]
    if len(parts) == len(table):
        for part, texts in zip(("code", "name"), zip(*parts, strict=True), strict=True):
            keys[f"{table.header[identifying[0]]} ({part})"] = Labels(texts)
    return keys


def _label_column(table: Table, columns: list[int]) -> int:
    """By name, preferring columns with a different value in every row; else the only text."""
    if table.options.label_column is None and len(table) > 10 * MAX_SITES:
        table = table.keep(np.arange(len(table)) < 10 * MAX_SITES)
    finest = [column for column in columns if len(table[column].texts) >= len(table) - 1]
    text = [column for column in finest if not table.is_numeric(column)]
    for role, among in ((SITE[:1], columns), (SITE[:-1], finest), (SITE, finest), (SITE, columns)):
        column = table.find(table.options.label_column, role, "--label-column", among)
        if column is not None:
            return column
        if role == SITE[:-1] and len(text) == 1:
            table.note(f"took the sites' labels from column {table.title(text[0])}.")
            return text[0]
    raise table.lacks("found no column of site labels", "Name it with --label-column")


def on_globe(positions: Array) -> Array:
    """Whether each row is a longitude (east of Greenwich up to 360, or either way) and latitude."""
    longitude, latitude = positions.T
    return (longitude >= -180) & (longitude <= 360) & (np.abs(latitude) <= 90)


def table_positions(table: Table) -> Array | None:
    """Degrees (site, 2) from the columns of longitude and latitude, if a site table has them.

    Most fits do not use them, so a fault gives a note and no positions.
    """
    unused = "so the table's positions are not used"
    try:
        found = [table.find(None, role, "a clearer heading") for role in (LONGITUDE, LATITUDE)]
        columns = [column for column in found if column is not None]
        if len(columns) < 2:
            return None
        positions = np.column_stack([read_numbers(table, c, small=True) for c in columns])
    except InputError as error:
        problem = str(error).removeprefix(table.name).lstrip(",: ")
        table.note(f"{problem} Until then the table's positions are not used.")
        return None
    if not (valid := on_globe(positions)).all():
        row = int(valid.argmin())
        line, (east, north) = table.lines[row], (table[column][row] for column in columns)
        problem = f"the longitude {east!r} and latitude {north!r} are not a place in degrees"
        table.note(f"in {table.place(line)}, {problem}, {unused}.")
        return None
    if len(positions) > 1 and (positions == positions[0]).all():
        table.note(f"every site has the same longitude and latitude, {unused}.")
        return None
    return positions

"""The site table, and joining other files' labels to it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..model import Array
from .labels import Labels, clean
from .numbers import read_numbers
from .options import MAX_SITES, InputError, ReadOptions, quoted, some
from .positions import table_positions
from .tables import Table
from .vocabulary import POPULATION, SITE, SITE_KEY, is_a

LEFT_OUT = -1


@dataclass(frozen=True)
class Sites:
    """`keys` holds the columns that can identify a site, by name; the labels come first."""

    file: str
    keys: dict[str, Labels]
    population: Array
    covariates: pd.DataFrame
    options: ReadOptions
    positions: Array | None
    columns: pd.DataFrame

    @property
    def labels(self) -> list[str]:
        return next(iter(self.keys.values())).labels

    def match(self, labels: Iterable[str]) -> tuple[str, dict[str, int]]:
        """The key column that knows most of the labels, and the site of each that it knows."""
        labels = list(dict.fromkeys(labels))
        old = Labels([clean(label) for label in self.options.rename])
        new = [clean(label) for label in self.options.rename.values()]
        renamed = {label: new[i] for label in labels if (i := old.find(label)) is not None}
        matches = {}
        for name, key in self.keys.items():
            found = {label: key.find(renamed.get(label, label)) for label in labels}
            matches[name] = {label: site for label, site in found.items() if site is not None}
        return max(matches.items(), key=lambda match: len(match[1]))

    def knows(self, label: str) -> bool:
        return bool(self.match([label])[1])

    def best_column(self, table: Table, columns: Iterable[int], flag: str) -> int | None:
        """The column that names the most sites; a tie must not change whose row is whose."""
        matches = {column: self.match(table.cells[column].unique()) for column in columns}
        first_key = next(iter(self.keys))
        score = {c: (len(set(m.values())), key == first_key) for c, (key, m) in matches.items()}
        best = [c for c in score if score[c] == max(score.values()) and score[c][0]]
        joins = [table.cells[c].map(matches[c][1].get).fillna(LEFT_OUT) for c in best]
        if any((join != joins[0]).any() for join in joins):
            problem = f"the columns {some(map(table.title, best))} all name sites, and differ"
            raise table.error(f"{problem}. Choose one with {flag}.")
        return best[0] if best else None

    def join(self, table: Table, labels: Sequence[str], lines: Sequence[int]) -> Array:
        """The site of each label, or LEFT_OUT. `lines` says where each stands in the table."""
        distinct = list(dict.fromkeys(labels))
        key, found = self.match(distinct)
        ignored = Labels([clean(label) for label in self.options.ignore])
        strangers = [label for label in distinct if label not in found]
        unknown = [label for label in strangers if ignored.find(label) is None]
        if unknown and (self.options.unknown_sites == "stop" or not found):
            raise table.error(self.mismatch(unknown, key), lines[list(labels).index(unknown[0])])
        if strangers:
            table.note(f"left out {some(map(repr, strangers))}, not among the sites.")
        if key != next(iter(self.keys)):
            table.note(f"joined to the sites by their column {key!r}.")
        elif loose := [f"{a!r} as {b!r}" for a, i in found.items() if a != (b := self.labels[i])]:
            table.note(f"read {some(loose, 4)}.")
        return np.array([found.get(label, LEFT_OUT) for label in labels], dtype=int)

    def mismatch(self, unknown: list[str], key: str) -> str:
        label = unknown[0]
        if not label:
            return "the site is blank. Fill it in, or leave such rows out by --unknown-sites drop."
        nearest = self.keys[key].nearest(label)
        others = f" Also unknown: {some(map(repr, unknown[1:]))}." if unknown[1:] else ""
        return (
            f"{label!r} is not a site in {self.file}; the nearest is {nearest!r}. Correct it, give "
            f"--rename {quoted(f'{label}={nearest}')}, or leave it out with --ignore "
            f"{quoted(label)} or --unknown-sites drop.{others}"
        )


def read_sites(table: Table, covariates: Sequence[str]) -> Sites:
    options = table.options
    size = table.find(options.population_column, POPULATION, "--population-column")
    if size is None:
        raise table.lacks("found no population column", "Name it with --population-column")
    wanted = [c for n in covariates if (c := table.find(n, (), "--covariate")) is not None]
    if len(set(wanted)) < len(wanted):
        raise InputError(f"--covariate repeats a column: {some(covariates)}. Give each once.")
    others = [column for column in table.columns if column not in (size, *wanted)]
    label = _label_column(table, others)
    table = table.body([label])
    ignored = Labels([clean(name) for name in options.ignore])
    kept = np.array([ignored.find(name) is None for name in table.cells[label]], dtype=bool)
    if not kept.all():
        table.note(f"left out {some(table.cells[label][~kept].unique())}, as asked.")
    table = table.keep(kept)

    names = table.cells[label]
    if names.empty:
        raise table.error("there are no sites below the header. Give one row per site.")
    if names.nunique() > MAX_SITES:
        raise table.error(
            f"{names.nunique()} sites, and the limit is {MAX_SITES}. Merge them into larger "
            "areas, or fit one part of the map at a time."
        )
    if (names == "").any():
        raise table.error("the site has no label. Fill it in.", (names == "").idxmax(), label)
    repeated = names.duplicated()
    if repeated.any() and not options.sum_population:
        line = repeated.idxmax()
        raise table.error(
            f"{names[line]!r} is a duplicate of {table.place((names == names[line]).idxmax())}. "
            "Give one row per site, or add up its rows (such as age bands) with --sum-population.",
            line,
        )
    if repeated.any():
        table.refuse_subtotals(others)
        table.note(f"added up the populations of {len(names)} rows into {names.nunique()} sites.")

    def by_site(column: int) -> "pd.api.typing.SeriesGroupBy":
        values = read_numbers(table, [column], whole=column == size)[:, 0]
        bad = ~(values > 0) if column == size else np.isnan(values)
        if bad.any():
            line, need = names.index[bad][0], "a positive number" if column == size else "a number"
            problem = f"{names[line]} has {table.cells[column][line]!r}. Every site needs {need}."
            raise table.error(problem, line, column)
        return pd.Series(values, names.index).groupby(names, sort=False)

    values = {}
    for column in wanted:
        groups = by_site(column)
        if (groups.nunique() > 1).any():
            raise table.error(
                "differs between rows of one site. Give each one value.", None, column
            )
        values[table.header[column]] = groups.first().to_numpy()
    first = table.cells[~repeated]
    keys = {
        table.header[column]: Labels(list(first[column]))
        for column in [label, *others]
        if column == label or (is_a(SITE_KEY, table.header[column]) and first[column].is_unique)
    }
    frame = pd.DataFrame(values, index=pd.Index(list(first[label]), name="site"))
    population, positions = by_site(size).sum().to_numpy(), table_positions(table.keep(~repeated))
    columns = first.set_axis(table.header, axis=1).reset_index(drop=True)
    return Sites(table.name, keys, population, frame, options, positions, columns)


def _label_column(table: Table, columns: list[int]) -> int:
    """By name, preferring columns with a different value in every row; else the only text."""
    distinct = {column: table.cells[column].nunique() for column in columns}
    finest = [column for column in columns if distinct[column] >= len(table.cells) - 1]
    text = [column for column in finest if not table.is_numeric(column)]
    for role, among in ((SITE[:1], columns), (SITE[:-1], finest), (SITE, finest), (SITE, columns)):
        column = table.find(table.options.label_column, role, "--label-column", among)
        if column is not None:
            return column
        if role == SITE[:-1] and len(text) == 1:
            table.note(f"took the sites' labels from column {table.title(text[0])}.")
            return text[0]
    raise table.lacks("found no column of site labels", "Name it with --label-column")

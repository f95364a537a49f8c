"""The sites, and joining other files' labels to them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ...model import Array
from ..labels import Labels, are_alike, clean, code_and_name
from ..options import ReadOptions, some
from ..readings import Reading, choose
from ..remedies import Offer, offer
from ..tables.column import Column
from ..tables.table import LONG, Table
from ..vocabulary import NOT_SITES, PLACE, SITE

LEFT_OUT = -1
FEW_LABELS = 20  # unknown ones, for which a site of a like name is looked for
OTHER_SITES = "of other sites"
BOTH = "code and name"  # the key of labels such as "07001 Alder"


@dataclass(frozen=True)
class Sites:
    """`keys` holds the columns that can identify a site, by name; the labels come first.

    `columns` is the whole table as text, and `ignored` has every spelling of the sites left out.
    """

    file: str
    keys: dict[str, Labels]
    population: Array
    covariates: pd.DataFrame
    options: ReadOptions
    positions: Array | None
    columns: pd.DataFrame
    ignored: Labels
    groups: tuple[str, ...] | None
    named_key: str | None = None

    @property
    def labels(self) -> list[str]:
        return next(iter(self.keys.values())).labels

    @cached_property
    def _renamed(self) -> tuple[Labels, list[str]]:
        rename = self.options.rename
        return Labels([clean(old) for old in rename]), [clean(new) for new in rename.values()]

    def match(self, labels: Iterable[str]) -> tuple[str, dict[str, int]]:
        """The key column that knows most of the labels, and the site of each that it knows."""
        old, new = self._renamed
        meant = {label: label if (i := old.find(label)) is None else new[i] for label in labels}
        best: tuple[str, dict[str, int]] = next(iter(self.keys)), {}
        for name, key in sorted(self.keys.items(), key=lambda item: item[0] != self.named_key):
            found = {a: site for a, b in meant.items() if (site := key.find(b)) is not None}
            best = (name, found) if len(found) > len(best[1]) else best
            if len(found) == len(meant):
                return best
        found = self._by_code_and_name({a: b for a, b in meant.items() if a not in best[1]})
        # Among plain labels, "Alder (2)" is as likely to be another place as Alder.
        return (BOTH, best[1] | found) if len(found) > len(best[1]) else best

    def _by_code_and_name(self, meant: dict[str, str]) -> dict[str, int]:
        """By the code, unless the name is another site's; or else by names that have one code."""
        parts = {label: pair for label, text in meant.items() if (pair := code_and_name(text))}
        by_code, by_name = (self._by_one_key({p[i] for p in parts.values()}) for i in (0, 1))
        codes = Counter(by_name.get(name) for _, name in set(parts.values()))
        coded, named = {}, {}
        # In "Ward 101" and "cases_07001", the other part is no name.
        has_names = 2 * len({name for _, name in parts.values()}) > len(parts)
        for label, (code, name) in parts.items():
            # A short number alone may be anything, such as the first word of "5 de Mayo".
            one, other = by_code.get(code), by_name.get(name)
            if one is not None and (one == other or (other is None and has_names and code[2:])):
                coded[label] = one
            if other is not None and codes[other] == 1 and one in (None, other):
                named[label] = other
        return coded if 2 * len(coded) > len(named) else named

    def _by_one_key(self, texts: set[str]) -> dict[str, int]:
        return max((key.find_all(texts) for key in self.keys.values()), key=len)

    def knows(self, label: str) -> bool:
        return bool(self.match([label])[1])

    def with_key(self, name: str) -> "Sites":
        """With one more of the table's columns, to be tried first, if it has one of that name."""
        if (column := Labels(list(self.columns)).find(name)) is None:
            return self
        keys = {**self.keys, name: Labels(list(self.columns.iloc[:, column]))}
        return replace(self, keys=keys, named_key=name)

    def are_renamed(self, labels: Iterable[str]) -> bool:
        return all(self._renamed[0].find(label) is not None for label in labels)

    def refuse_row_numbers(self, table: Table, labels: Sequence[str]) -> None:
        """Ids from 0, where the sites' codes run from 1, would shift the whole map by one."""
        ids = [label for label in labels if label]
        if "0" not in ids or not all(map(str.isdecimal, ids)) or self.are_renamed(ids):
            return
        if any(key.find("0") is not None for key in self.keys.values()):
            return
        beyond = str(max(map(int, ids)) + 1)
        if self.knows(beyond) or self._is_ignored(beyond) or len(self.match(ids)[1]) < 2:
            raise table.error(
                f"the ids start at 0, and seem to be row numbers, not the sites of {self.file}. "
                "Write the file again with the sites' labels, or give the site table a column "
                "row_id with each site's number in this file."
            )

    def column_in(self, table: Table, among: list[int]) -> list[int]:
        """The column of sites in a table of counts; none if that is a single series."""
        if self.options.population is not None:
            return []
        if self.options.site_column is not None:
            return [table.column(self.options.site_column, "--site-column")]
        # Ages, weeks and counts can pass for numeric labels.
        others = [c for c in among if table.is_a(NOT_SITES, c) and not table.is_a(SITE[:-1], c)]
        likely = [c for c in among if c not in others or not table.is_numeric(c)]
        found = self.best_column(table, likely, "site")
        places = sorted(among, key=lambda c: -table.rank(SITE[:1] + PLACE, c))[:1]
        found = found or [c for c in places if table.is_a(PLACE, c)]  # its labels are then refused
        if not found and len(self.labels) > 1:
            remedy = "Name it with --site-column, or head each column of counts with its site"
            raise table.lacks(f"found no column that holds the sites of {self.file}", remedy)
        return found

    def rows_in(self, table: Table, column: list[int]) -> tuple[Table, Array]:
        """The rows that are of the sites, and the site of each, by the result of `column_in`."""
        if column:
            index = self.join(table, table[column[0]], table.lines)
        else:
            index = np.zeros(len(table), np.int32)
            for c in table.columns if self.ignored.labels else ():
                if table.is_a(SITE + PLACE, c) or not table.is_numeric(c):
                    index[table[c].each(self._is_ignored)] = LEFT_OUT
        return table.keep(index != LEFT_OUT, OTHER_SITES), index[index != LEFT_OUT]

    def best_column(self, table: Table, columns: list[int], role: str) -> list[int]:
        """The "site" or "polygon" column: that which names most sites, and few other places."""
        if len(columns) > 1 and len(table) > LONG:  # the others need not be read to the end
            likely = [c for c in columns if self.match(table.sample[c].texts)[1]]
            is_found = any(table.share(column, self.knows) > 0.5 for column in likely)
            columns = likely if is_found else sorted({*likely, *table.categories(columns)})
        readings = []
        for column in columns:
            key, found = self.match(table[column].texts)
            index, is_text = site_index(table[column], found), not table.is_numeric(column)
            named, known = len(set(found.values())) / len(self.labels), np.mean(index != LEFT_OUT)
            is_place = role == "polygon" or table.is_a(SITE + PLACE, column)
            if found and (is_text or is_place or min(named, known) >= 0.5):
                rank = 2 * table.is_a(SITE[:1], column) + table.is_a(PLACE, column) + is_text
                rank = 2 * rank + (key == next(iter(self.keys)))
                cells, is_sure = named * min(1, 0.4 + known), is_text or known > 0.9
                readings.append(Reading([column], cells, rank, index.copy, is_sure))
        return choose(table, role, readings)

    def join(self, table: Table, labels: Column, lines: Array) -> Array:
        """The site of each label, or LEFT_OUT. `lines` says where each stands in the table."""
        key, found = self.match(labels.texts)
        strangers = [label for label in labels.texts if label not in found]
        unknown = [label for label in strangers if not self._is_ignored(label)]
        if unknown and (self.options.unknown_sites == "stop" or not found):
            problem, offers = self._mismatch(labels, unknown)
            raise table.error(problem, lines[labels.first(unknown[0])], offers=offers)
        if strangers:
            table.note(f"left out {some(map(repr, strangers))}, not among the sites.")
        if key not in (next(iter(self.keys)), BOTH):
            table.note(f"joined to the sites by their column {key!r}.")
        elif loose := [f"{a!r} as {b!r}" for a, i in found.items() if a != (b := self.labels[i])]:
            table.note(f"read {some(loose, 4)}.")
        return site_index(labels, found)

    def join_headings(self, table: Table, columns: list[int]) -> Array:
        headings = Column.of(table.header[column] for column in columns)
        return self.join(table, headings, np.full(len(columns), table.header_line))

    def _is_ignored(self, label: str) -> bool:
        spellings = (label, *(code_and_name(label) or ())) if self.ignored.labels else ()
        return any(self.ignored.find(text) is not None for text in spellings)

    def _mismatch(self, labels: Column, unknown: list[str]) -> tuple[str, list[Offer]]:
        """Leaving labels out is offered only if the others cover the sites, or nearly every row."""
        key, found = self.match(labels.texts)
        names = self.keys.get(key, next(iter(self.keys.values())))
        absent = [names.labels[i] for i in sorted({*range(len(self.labels))} - {*found.values()})]
        nearest = {label: names.nearest(label) for label in unknown[:FEW_LABELS]}
        alike = {label: name for label, name in nearest.items() if are_alike(label, name)}
        if len(absent) == len(unknown) == 1 and unknown[0]:
            alike = {unknown[0]: absent[0]}
        known = np.mean(site_index(labels, found) != LEFT_OUT)
        is_most = known >= 0.9 or 10 * len(absent) <= len(found)
        is_most = is_most and not {*absent} & {*alike.values()}
        are_few = len(found) > len(absent) and len(unknown) <= 3 and all(unknown)
        offers = [
            offer("they are sites under other names", alike, rename=alike),
            offer("they are other places, or not known", is_most, unknown_sites="drop"),
            offer("they are not wanted", are_few, ignore=tuple(unknown)),
            offer("it is their sum", are_few and not absent + unknown[1:], total=unknown[0]),
        ]
        label, problem = unknown[0], "the site is blank. Fill it in."
        if label:
            problem = f"{label!r} is not a site in {self.file}; the nearest is {nearest[label]!r}."
            problem += " Correct it, or see --rename."
        problem += f" Also unknown: {some(map(repr, unknown[1:]))}." if unknown[1:] else ""
        return problem + (f" Not named here: {some(absent)}." if absent else ""), offers


def site_index(labels: Column, found: dict[str, int]) -> Array:
    return labels.each(lambda label: found.get(label, LEFT_OUT), np.int32)

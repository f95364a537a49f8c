"""Wide tables whose headings share a prefix or a suffix, as in cases_Alder or X2024.01.01."""

import re
from collections import defaultdict
from dataclasses import replace

from ..labels import LONGEST_LABEL, fold, words
from ..places.sites import Sites
from ..tables.table import Table
from ..times.finding_columns import holds_times
from ..times.months import spelled_month
from ..times.spellings import NUMERIC_DATE, STEP_WORD, looks_like_time, named_months, step_number
from ..times.week_numbers import FILLER
from ..vocabulary import SITE, TIME, is_a
from .measures import choose_measure

# For each prefix or suffix, the columns that have it, and their headings without it.
Affixed = dict[str, dict[int, str]]
MOST_SEPARATORS = 4  # in a prefix or a suffix


def without_affixes(table: Table, sites: Sites) -> Table:
    """The table with plain sites or times for headings, and without other measures' columns."""
    asked = table.options.count_column
    if table.options.layout in ("long", "cases"):
        return table
    found = _of_times(table)
    if set(found) != {""}:  # a code can pass for a date's serial number
        found = _of_sites(table, sites) or found
    is_one_column = asked and fold(asked) in {*map(fold, table.header)} - {*map(fold, found)}
    if is_one_column or not set(found) - {""}:
        return table
    measures = {affix: list(columns) for affix, columns in found.items()}
    affix = "" if "" in found and not asked else choose_measure(table, measures)
    others = {column for columns in found.values() for column in columns} - set(found[affix])
    others |= {c for c, name in enumerate(table.header) if name and words(name) in found}  # sums
    if affix:
        table.note(f"took the counts from the columns with {affix!r} in their headings.")
    if len(found) > 1:
        unused = ", ".join(repr(other) for other in found if other != affix)
        table.note(f"did not use the columns with {unused}; --count-column chooses among them.")
    header = [found[affix].get(column, name) for column, name in enumerate(table.header)]
    options = replace(table.options, count_column=None)
    table = replace(table, header=header, tags=(), titles=[affix, *table.titles], options=options)
    return table.only([column for column in table.columns if column not in others])


def _of_times(table: Table) -> Affixed:
    found: Affixed = defaultdict(dict)
    for column, heading in enumerate(table.header):
        if cut := _cut_time(heading):
            found[cut[0]][column] = cut[1]
    cuts = {column: time for columns in found.values() for column, time in columns.items()}
    # Words such as the day of the week are no affix: they do not give one time several columns.
    are_unique = len(found) > 1 and len(set(cuts.values())) == len(cuts)
    if are_unique and all(looks_like_time(table.header[column]) for column in cuts):
        return {}
    found = {affix: columns for affix, columns in found.items() if len(columns) > 1}
    if set(found) == {""} and 2 * len(cuts) > len(table.header):
        return found
    if not set(found) - {""}:
        return {}
    # Numbers such as those of dose_1 and dose_2 are not times, if another column holds times.
    if any(step_number(time) is not None for time in cuts.values()):
        rest = [column for column in table.columns if column not in cuts]
        if any(table.is_a(TIME, column) or holds_times(table, column) for column in rest):
            return {}
    return found


def _cut_time(heading: str) -> tuple[str, str] | None:
    """The other words of a heading, and the time in it."""
    numbers = len(re.findall(r"\d+", heading))
    if not numbers or len(heading) > LONGEST_LABEL:
        return None
    cuts = [0, *(gap.end() for gap in re.finditer(r"[ _.]", heading))]
    for start, end in [*((cut, None) for cut in cuts), *((0, cut - 1) for cut in cuts[1:])]:
        rest = heading[:start] if end is None else heading[end:]
        if not re.search(r"\d", rest) and spelled_month(heading[start:end], bare=False):
            return words(rest), heading[start:end]
    found = list(re.finditer(r"[^\W\d_]+", heading))
    if not found:
        return ("", heading) if looks_like_time(heading) else None
    has_step_word = any(STEP_WORD.fullmatch(words(word[0])) for word in found)
    has_month = numbers > 1 and bool(named_months(heading)) and not NUMERIC_DATE.search(heading)
    has_month = has_month and not (has_step_word and numbers == 2)

    def is_foreign(word: str) -> bool:
        is_filler = FILLER.fullmatch(words(word)) and (has_step_word or has_month)
        return not (
            STEP_WORD.fullmatch(words(word)) or is_filler or (has_month and named_months(word))
        )

    edges = [0, *(at for word in found if is_foreign(word[0]) for at in word.span()), len(heading)]
    stretches = list(zip(edges[::2], edges[1::2], strict=True))
    # A word between two numbers belongs to the time, if that is a range or has a time of day.
    dated = [(a, b) for a, b in stretches if re.search(r"\d", heading[a:b])]
    stretches = [(dated[0][0], dated[-1][1]), *dated]
    for start, end in sorted(stretches, key=lambda stretch: stretch[0] - stretch[1]):
        if looks_like_time(time := heading[start:end].strip(" _.:-/()[]")):
            return words(f"{heading[:start]} {heading[end:]}"), time
    return None


def _of_sites(table: Table, sites: Sites) -> Affixed:
    known = sites.match(table.header)[1]
    names_sites = any(is_a(SITE[:-1], name) for name in table.header if name not in known)
    if len(known) > 1 or names_sites or table.options.site_column:
        return {}
    found: dict[tuple[bool, str], dict[int, str]] = defaultdict(dict)
    for column, heading in enumerate(table.header):
        # R puts an X before a heading that starts with a digit.
        gaps = list(re.finditer(r"[ _.:/(\[-]+|(?<=^X)(?=\d)", heading[:LONGEST_LABEL]))
        for gap in gaps[:MOST_SEPARATORS]:
            found[True, words(heading[: gap.start()])][column] = heading[gap.end() :].rstrip(")]")
        for gap in gaps[-MOST_SEPARATORS:]:
            found[False, words(heading[gap.end() :])][column] = heading[: gap.start()]
    shared = [(affix, columns) for (_, affix), columns in found.items() if len(columns) > 1]
    scores = [len(set(sites.match(columns.values())[1].values())) for _, columns in shared]
    best = max([2, *scores])
    return {affix: columns for (affix, columns), n in zip(shared, scores, strict=True) if n == best}

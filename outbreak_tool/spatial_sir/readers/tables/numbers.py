"""Numbers with either decimal mark and any of the usual thousands separators."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np

from ...model import Array
from ..labels import clean
from ..options import InputError
from ..remedies import Offer, as_flags, offer
from ..vocabulary import DASHES, MISSING
from .table import Table


def read_numbers(table: Table, column: int, *, whole: bool = False, small: bool = False) -> Array:
    """A column as floats, NaN where missing. The keywords are those of `number_values`."""
    values = number_values(table, [column], {}, whole=whole, small=small)
    return table[column].each(values.__getitem__, float)


def read_counts(table: Table, columns: list[int]) -> Array:
    """Floats (row, column), with the user's spellings of zero, or a note on what may be one."""
    zeros = {clean(token).casefold() for token in table.options.zero}
    zeros |= DASHES if zeros & DASHES else set()
    values = number_values(table, columns, dict.fromkeys(zeros, 0.0), whole=True)
    has_zero = 0 in values.values()
    asked = {token.casefold() for token in table.options.missing}
    for text, value in values.items():
        if math.isnan(value) and text.casefold() not in asked and (text in DASHES or not has_zero):
            cells = f"cells with {text!r}" if text else "blank cells"
            finding = f"read {cells} as missing{'' if has_zero else ', and no count is 0'}"
            flag = as_flags({"zero": "-" if text in DASHES else text})
            table.note(f"{finding}; if they mean no cases, give {flag}.")
    return np.column_stack([table[c].each(values.__getitem__, float) for c in columns])


def likely_numbers(table: Table, columns: Sequence[int]) -> Array:
    """Floats (row, column) to weigh or tally cells by. What is no number is NaN, not a fault."""
    marks = ",." if table.separator == ";" else ".,"

    def value(text: str) -> float:
        found = (_value(text, *order) for order in (marks, marks[::-1]))
        return next((number for number in found if number is not None), math.nan)

    return np.column_stack([table[column].each(value, float) for column in columns])


def _value(text: str, decimal: str, group: str) -> float | None:
    """The number under one convention, or None if it is not written that way."""
    if text.isdecimal() and len(text) < 16:
        return float(text)
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    mark = f"[{group} '\u2019]"
    grouped = rf"[1-9]\d{{0,2}}(?:{mark}\d{{2,3}})*{mark}\d{{3}}"  # groups of 2 are Indian lakhs
    if not re.fullmatch(rf"[-+]?(?=\D?\d)(\d*|{grouped})([{decimal}]\d*)?([eE][-+]?\d+)?", text):
        return None
    try:
        value = float(re.sub(mark, "", text).replace(decimal, "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def number_values(
    table: Table,
    columns: list[int],
    spelled: Mapping[str, float],
    *,
    whole: bool = False,
    small: bool = False,
) -> dict[str, float]:
    """The value of each text, under one decimal mark. `spelled` has those of lower-case words.

    What 1.250 means is easier to tell if numbers should be `whole`, or `small`: below 1,000.
    """
    texts = dict.fromkeys(chain.from_iterable(table[column].texts for column in columns))
    missing = MISSING | {text.casefold() for text in table.options.missing}
    spelled = {**dict.fromkeys(missing, math.nan), **spelled}
    filled = [text for text in texts if text.casefold() not in spelled]
    point = {text: _value(text, ".", ",") for text in filled}
    comma = {text: _value(text, ",", ".") for text in filled}

    def error(text: str, problem: str, offers: Sequence[Offer] = ()) -> InputError:
        return table.error(f"{text!r} {problem}", *table.locate(text, columns), offers)

    for text in (text for text in filled if point[text] is None and comma[text] is None):
        offers = [offer("it is a missing count", missing=(text,))]
        offers += [] if re.search(r"\d", text) else [offer("it means 0", zero=(text,))]
        raise error(text, "is not a number. Correct the cell.", offers * whole)
    not_point, not_comma = ([t for t in filled if v[t] is None] for v in (point, comma))
    if not_point and not_comma:
        problem = f"has a decimal comma, but {not_comma[0]!r} has a decimal point. Use one mark."
        raise error(not_point[0], problem)
    values = comma if not_point else point
    doubtful = [text for text in filled if point[text] != comma[text]]
    if doubtful and not (not_point or not_comma):
        text = doubtful[0]
        decimal = table.options.decimal or _customary_mark(text, table.separator, whole)
        if small:
            decimal = "comma" if "," in text else "point"
        if decimal is None:
            both = f"{point[text]:g} with a decimal point, but {comma[text]:g} with a decimal comma"
            offers = [offer(f"the decimal mark is a {m}", decimal=m) for m in ("point", "comma")]
            raise error(text, f"is {both}.", offers)
        values = comma if decimal == "comma" else point
        if float(text.replace(",", ".")) != values[text]:
            table.note(f"read {text!r} as {values[text]:g}, with a thousands separator.")
    numbers = {text: value for text, value in values.items() if value is not None}
    return {text: numbers[text] if text in numbers else spelled[text.casefold()] for text in texts}


def _customary_mark(text: str, separator: str | None, whole: bool) -> str | None:
    """The decimal mark, if the file's separator and the kind of number both point to it."""
    if separator == ";":
        return "comma" if whole == ("." in text) else None
    return "point" if whole == ("," in text) or (separator == "," and "," in text) else None

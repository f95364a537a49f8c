"""Numbers with either decimal mark and any of the usual thousands separators."""

import math
import re
import unicodedata

import numpy as np
import pandas as pd

from ..model import Array
from .options import InputError
from .tables import Table
from .vocabulary import MISSING


def _value(text: str, decimal: str, group: str) -> float | None:
    """The number under one convention, or None if it is not written that way."""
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


def read_numbers(
    table: Table, columns: list[int], *, whole: bool = False, small: bool = False
) -> Array:
    """The columns as floats (row, column), NaN where missing, all under one decimal mark.

    `whole` says that whole numbers are expected, which helps to settle what 1.250 means.
    `small` says that they are below 1,000, which settles it.
    """
    cells = table.cells[columns].to_numpy()
    codes, texts = pd.factorize(cells.ravel())
    missing = MISSING | {text.casefold() for text in table.options.missing}
    filled = [text for text in texts if text.casefold() not in missing]
    point = {text: _value(text, ".", ",") for text in filled}
    comma = {text: _value(text, ",", ".") for text in filled}

    def error(text: str, problem: str) -> InputError:
        row, column = np.argwhere(cells == text)[0]
        return table.error(f"{text!r} {problem}", table.cells.index[row], columns[column])

    for text in filled:
        if point[text] is None and comma[text] is None:
            hint = f", or read it as missing with --missing {text!r}" if whole else ""
            raise error(text, f"is not a number. Correct the cell{hint}.")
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
            raise error(
                text,
                f"is {point[text]:g} with a decimal point, but {comma[text]:g} with a decimal "
                "comma. Say which with --decimal point or --decimal comma.",
            )
        values = comma if decimal == "comma" else point
        if float(text.replace(",", ".")) != values[text]:
            table.note(f"read {text!r} as {values[text]:g}, with a thousands separator.")
    return np.array([values.get(t, np.nan) for t in texts], float)[codes].reshape(cells.shape)


def _customary_mark(text: str, separator: str | None, whole: bool) -> str | None:
    """The decimal mark, if the file's separator and the kind of number both point to it."""
    if separator == ";":
        return "comma" if whole == ("." in text) else None
    return "point" if whole == ("," in text) or (separator == "," and "," in text) else None

"""Comparing labels: exactly if possible, and otherwise as loosely as keeps them apart."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import datetime
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f\xad\u200b\u200e\u200f\ufeff]")
# Letters whose stroke is not a separable accent, and apostrophes that Unicode calls letters.
PLAIN = str.maketrans("øłđ\u0131\u02bc\u02bb`", "oldi'''")
ASCII_PUNCTUATION = {i: " " for i in range(128) if unicodedata.category(chr(i))[0] == "P"}
ASCII_PUNCTUATION[ord("`")] = " "
# A code has a digit, or is a few capitals that a bracket or a dash sets apart from the name.
_DIGITS, _CAPITALS = r"[A-Za-z]{0,5}[.-]?\d[\dA-Z.]*", r"[A-Z]{2,3}(?:-[A-Z]{1,3})?"
_CODE, _NAME, _DASH = rf"{_DIGITS}|{_CAPITALS}", r".*[^\W\d_].*?", r"(?: [-\u2013] | ?[:|_/] ?)"
CODE_AND_NAME = [
    re.compile(pattern)
    for pattern in (
        rf"(?P<code>{_DIGITS})[-\u2013 :|_/]+(?P<name>{_NAME})",
        rf"[(\[](?P<code>{_CODE})[)\]] ?(?P<name>{_NAME})",
        rf"(?P<name>{_NAME}) ?[(\[](?P<code>{_CODE})[)\]]",
        rf"(?P<code>{_CODE}) ?[(\[](?P<name>{_NAME})[)\]]",
        rf"(?P<name>{_NAME})(?:{_DASH}|[-, ]+(?=\D{{0,3}}\d{{3}}))(?P<code>{_DIGITS})",
        rf"(?P<code>{_CAPITALS}){_DASH}(?P<name>{_NAME})",
        rf"(?P<name>{_NAME}){_DASH}(?P<code>{_CAPITALS})",
    )
]
LIST = re.compile(r"\d{3}|[)\]] ?[,|/]|;")  # in a name: a second code, or a second site
LONGEST_LABEL = 200  # longer text is not searched for a code


def clean(text: str) -> str:
    """The text without invisible characters or stray spaces, and with composed accents."""
    if text.isascii() and text.isprintable():
        return " ".join(text.split())
    with suppress(UnicodeError):  # in an ASCII locale, a flag's accents arrive as escaped bytes
        text = text.encode(errors="surrogateescape").decode()
    return " ".join(unicodedata.normalize("NFC", INVISIBLE.sub("", text)).split())


@lru_cache(maxsize=1 << 16)
def words(text: str) -> str:
    """The text in lower case, without accents, and with a space for any punctuation."""
    if text.isascii():
        return " ".join(text.lower().translate(ASCII_PUNCTUATION).split())
    text = unicodedata.normalize("NFKD", text.replace("\xb4", "'")).casefold().translate(PLAIN)
    text = re.sub("[\u0300-\u036f]", "", text)
    return " ".join("".join(" " if unicodedata.category(c)[0] == "P" else c for c in text).split())


@lru_cache(maxsize=1 << 16)
def fold(text: str) -> str:
    """`words` run together, except between digits, where a gap tells 1-12 from 11-2."""
    return re.sub(r"(?<!\d) | (?!\d)", "", words(text))


def _code(text: str) -> str:
    """A numeric code as a spreadsheet leaves it: 066, 66 and 66.0 are the same."""
    number = re.fullmatch(r"0*(\d+)(\.0+)?", text)
    return number[1] if number else fold(text)


def code_and_name(label: str) -> tuple[str, str] | None:
    """The parts of a label such as "07001 Alder" or "Alder (AL)"."""
    for pattern in CODE_AND_NAME:
        if len(label) < LONGEST_LABEL and (found := pattern.fullmatch(label)):
            return None if LIST.search(found["name"]) else (found["code"], found["name"])
    return None


def are_alike(label: str, other: str) -> bool:
    """Whether one may be a misspelling of the other. Codes that differ by a digit are not."""
    a, b = fold(label)[:100], fold(other)[:100]
    same_digits = re.findall(r"\d+", a) == re.findall(r"\d+", b)
    return same_digits and difflib.SequenceMatcher(a=a, b=b).ratio() >= 0.6


class Labels:
    """Finds a label's position. A looser spelling counts only if it fits exactly one label."""

    FORMS: tuple[Callable[[str], str], ...] = (str, str.casefold, fold, _code)

    def __init__(self, labels: Sequence[str]) -> None:
        self.labels = list(labels)
        self.positions: list[dict[str, int | None]] = [{} for _ in self.FORMS]
        for form, positions in zip(self.FORMS, self.positions, strict=True):
            for position, label in enumerate(labels):
                if key := form(label):
                    positions[key] = None if key in positions else position

    def find(self, label: str) -> int | None:
        for form, positions in zip(self.FORMS, self.positions, strict=True):
            if positions and (key := form(label)) in positions:
                return positions[key]
        return None

    def find_all(self, labels: Iterable[str]) -> dict[str, int]:
        return {label: at for label in labels if (at := self.find(label)) is not None}

    def nearest(self, label: str) -> str:
        folded = {fold(other)[:100]: other for other in reversed(self.labels)}
        return folded[difflib.get_close_matches(fold(label)[:100], folded, n=1, cutoff=0)[0]]


def as_text(value: Any) -> str:
    """A typed cell, spelled so that it reads back without ambiguity."""
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, pd.Period):
        value = value.start_time
    if isinstance(value, datetime):
        return value.date().isoformat()
    if isinstance(value, float | np.floating):
        # A fourth decimal shows that the point in 1.125 does not separate thousands.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", str(value).removesuffix(".0"))
    return str(value)

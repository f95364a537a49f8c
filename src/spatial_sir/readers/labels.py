"""Comparing labels: exactly if possible, and otherwise as loosely as keeps them apart."""

import difflib
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache

INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f\xad\u200b\u200e\u200f\ufeff]")
# Letters whose stroke is not a separable accent, and apostrophes that Unicode calls letters.
PLAIN = str.maketrans("øłđ\u0131\u02bc\u02bb`", "oldi'''")


def clean(text: str) -> str:
    """The text without invisible characters or stray spaces, and with composed accents."""
    with suppress(UnicodeError):  # in an ASCII locale, a flag's accents arrive as escaped bytes
        text = text.encode(errors="surrogateescape").decode()
    return " ".join(unicodedata.normalize("NFC", INVISIBLE.sub("", text)).split())


@lru_cache(maxsize=4096)
def words(text: str) -> str:
    """The text in lower case, without accents, and with a space for any punctuation."""
    text = unicodedata.normalize("NFKD", text.replace("\xb4", "'")).casefold().translate(PLAIN)
    text = re.sub("[\u0300-\u036f]", "", text)
    return " ".join("".join(" " if unicodedata.category(c)[0] == "P" else c for c in text).split())


def fold(text: str) -> str:
    """`words` run together, except between digits, where a gap tells 1-12 from 11-2."""
    return re.sub(r"(?<!\d) | (?!\d)", "", words(text))


def _code(text: str) -> str:
    """A numeric code as a spreadsheet leaves it: 066, 66 and 66.0 are the same."""
    number = re.fullmatch(r"0*(\d+)(\.0+)?", text)
    return number[1] if number else fold(text)


class Labels:
    """Finds a label's position. A looser spelling counts only if it fits exactly one label."""

    FORMS = (str, str.casefold, fold, _code)

    def __init__(self, labels: Sequence[str]) -> None:
        self.labels = list(labels)
        self.positions: list[dict[str, int | None]] = [{} for _ in self.FORMS]
        for form, positions in zip(self.FORMS, self.positions, strict=True):
            for position, label in enumerate(labels):
                if key := form(label):
                    positions[key] = None if key in positions else position

    def find(self, label: str) -> int | None:
        for form, positions in zip(self.FORMS, self.positions, strict=True):
            if (key := form(label)) in positions:
                return positions[key]
        return None

    def nearest(self, label: str) -> str:
        matcher = difflib.SequenceMatcher(b=fold(label)[:100])

        def likeness(other: str) -> float:
            matcher.set_seq1(fold(other))
            return matcher.ratio()

        return max(self.labels, key=likeness)

"""From bytes to text, in whatever encoding they were saved."""

import codecs
import io
import re
from collections.abc import Iterator, Sequence
from typing import IO

from ..options import InputError, some
from .archives import BLOCK, blocks, peek
from .table import Table

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"]
CODE_PAGES += ["cp874", "cp850", "mac_roman", "gbk", "cp932", "cp949", "big5"]
# What cp1252 text holds beyond ASCII: accented letters in ones and twos, and common signs.
WESTERN = re.compile("[À-ÿŠšŽžŒœ\xa0\u2018\u2019“”\u2013—…€°µ²ºª\xb4«»±©]{1,2}")
EVIDENCE_BLOCKS = 8  # megabytes of text that is not UTF-8, from which its code page is judged
# These bytes are never part of a character in any of the code pages.
SEPARATORS = bytes.maketrans(b',;"', b"   ")


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """Decoding only the stray bytes also mends a UTF-8 file that was edited on Windows."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("spatial_sir.western", _as_western)


def decode(stream: IO[bytes], table: Table, labels: Sequence[str]) -> Iterator[str]:
    """Runs of whole lines: by the file's own mark, or as UTF-8, by --encoding, or on evidence."""
    start, encoding = peek(stream, 200), table.options.encoding
    marked = next((codec for mark, codec in MARKS.items() if start.startswith(mark)), None)
    if not marked and start.count(0) > len(start) / 4:
        marked = "utf-16-be" if start[0] == 0 else "utf-16-le"
    strays: list[tuple[int, bytes]] = []
    for line, block in blocks(stream, table.name):  # to the end, to check the limits first
        if not marked and len(strays) < EVIDENCE_BLOCKS:
            try:
                block.decode()
            except UnicodeDecodeError as error:
                strays.append((line - 1 + len(block[: error.start + 1].splitlines()), block))
    codec, errors = marked or "utf-8", "strict"
    if strays:
        codec, errors = (encoding, errors) if encoding else _code_page(strays, table, labels)
    stream.seek(len(codecs.BOM_UTF8) if start.startswith(codecs.BOM_UTF8) else 0)
    try:
        text = io.TextIOWrapper(stream, codec, errors)
        while run := text.read(BLOCK):
            yield (run + text.readline()).replace("\0", "").rstrip("\x1a")
    except (LookupError, UnicodeError):
        if not (strays and encoding):
            raise table.error(f"not valid {codec} text. Save it as UTF-8 CSV.") from None
        remedy = "Name its code page, such as cp1252, or save it as UTF-8."
        raise table.error(f"cannot be read with --encoding {encoding}. {remedy}") from None


def _accented_words(text: str) -> set[str]:
    return {word for word in re.findall(r"\w+", text.casefold()) if not word.isascii()}


def _code_page(
    strays: list[tuple[int, bytes]], table: Table, labels: Sequence[str]
) -> tuple[str, str]:
    """The codec and error handler for text that is not UTF-8."""
    line, data = strays[0][0], b"".join(block for _, block in strays)
    pieces = set(data.translate(SEPARATORS).split())
    evidence = b" ".join(piece for piece in pieces if not piece.isascii())
    # A code page is right if it spells the site table's names.
    names = _accented_words(" ".join(labels))
    found = {p: len(names & _accented_words(evidence.decode(p, "replace"))) for p in CODE_PAGES}
    best = max(found, key=found.__getitem__)
    if found[best] > found["cp1252"]:
        table.note(f"not UTF-8; read in the encoding {best}, which spells the sites' names.")
        return best, "replace"

    runs = set(re.findall("[\udc80-\udcff]+", evidence.decode("utf-8", "surrogateescape")))
    western = (run.encode("utf-8", "surrogateescape").decode("cp1252", "replace") for run in runs)
    if all(map(WESTERN.fullmatch, western)):
        table.note(
            f"line {line} is not UTF-8; read in the encoding cp1252 (Western European). "
            "If names look wrong, give --encoding."
        )
        return "utf-8", "spatial_sir.western"
    from charset_normalizer import from_bytes

    guesses = [match.encoding for match in from_bytes(strays[0][1], cp_isolation=CODE_PAGES)]
    problem = "the text is not UTF-8, and its encoding is uncertain"
    remedy = f"name the code page with --encoding (perhaps {some(guesses[:3] or CODE_PAGES)})"
    raise InputError(f"{table.name}, line {line}: {problem}. Save it as UTF-8, or {remedy}.")

"""The bytes of a file, out of any compression or archive, within the limits on size."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from ..options import MAX_BYTES, MAX_LINES, InputError, Note, some

BLOCK = 1 << 20
LONGEST_LINE = 4 * BLOCK  # a heading for each of 100,000 columns fits
DEEPEST = 3  # a compressed table, in an archive, itself compressed
COMPRESSIONS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
ZIP = b"PK\x03\x04"
# zipfile raises RuntimeError for a password, and its subclass for an unknown compression.
DAMAGE = OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError
ARCHIVE_DAMAGE = zipfile.BadZipFile, tarfile.TarError
NOT_A_TABLE = re.compile(r"(?i)(^|/)(\.[^/]|__MACOSX|read_?me|licen[cs]e)|\.(pdf|md|json|docx?)$")


class Choice(NamedTuple):
    """The user's choice among an archive's files or a workbook's sheets, and the flag for it."""

    name: str | None
    flag: str


def check_size(size: int, name: str) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{name}: too large, as the limit is {MAX_BYTES // 10**6} MB once unpacked. Keep only "
            "the rows and columns needed, or count the cases by site and week."
        )


def peek(stream: IO[bytes], size: int = 512) -> bytes:
    start = stream.read(size)
    stream.seek(0)
    return start


@contextmanager
def unpacked(path: Path, member: Choice, note: Note) -> Iterator[IO[bytes]]:
    """A stream that can be rewound."""
    name = str(path)
    with ExitStack() as stack:
        try:
            stream: IO[bytes] = stack.enter_context(path.open("rb"))
            check_size(path.stat().st_size, name)
        except OSError as error:
            raise InputError(f"{name}: {error.strerror}. Give a readable file's path.") from None
        try:
            if not stream.seekable():  # a pipe
                stream = io.BytesIO(b"".join(_chunks(stream, name)))
            for _ in range(DEEPEST):
                if (inner := _inside(stream, name, member, note)) is None:
                    break
                stream = stack.enter_context(inner)
            yield stream
        except (*DAMAGE, *ARCHIVE_DAMAGE) as error:
            raise InputError(
                f"{name}: not a readable .xlsx workbook, archive or text file ({error}). It may be "
                "damaged or cut short: save or download it again."
            ) from None


def _inside(stream: IO[bytes], name: str, member: Choice, note: Note) -> IO[bytes] | None:
    """What a compressed file or an archive holds; None for anything else, or a workbook."""
    start = peek(stream)
    for mark, opener in COMPRESSIONS.items():
        if re.match(mark, start):
            return opener(stream)
    if start.startswith(ZIP):
        archive = zipfile.ZipFile(stream)
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            check_size(sum(entry.file_size for entry in archive.infolist()), name)
            stream.seek(0)
            return None
        files = [entry.filename for entry in archive.infolist() if not entry.is_dir()]
        chosen = _choose(files, name, member, note)
        check_size(archive.getinfo(chosen).file_size, name)
        return archive.open(chosen)
    if start[257:262] == b"ustar":
        tar = tarfile.TarFile(fileobj=stream)
        for entry in tar:
            check_size(entry.offset_data + entry.size, name)
        files = [entry.name for entry in tar if entry.isfile()]
        return tar.extractfile(_choose(files, name, member, note))
    return None


def _choose(files: list[str], name: str, member: Choice, note: Note) -> str:
    tables = [file for file in files if not NOT_A_TABLE.search(file)] or files
    if len(tables) == 1:
        if len(files) > 1:
            note(f"read {tables[0]!r}, the only table in the archive.")
        return tables[0]
    for file in files:
        if member.name in (file, PurePosixPath(file).name, PurePosixPath(file).stem):
            return file
    if not files:
        raise InputError(f"{name}: the archive is empty. Save or download it again.")
    raise InputError(
        f"{name}: the archive holds {some(tables, 20)}. Choose one with {member.flag}."
    )


def _chunks(stream: IO[bytes], name: str) -> Iterator[bytes]:
    size = 0
    while chunk := stream.read(BLOCK):
        check_size(size := size + len(chunk), name)
        yield chunk


def blocks(stream: IO[bytes], name: str) -> Iterator[tuple[int, bytes]]:
    """Runs of whole lines, each with the number of its first. Stops once a limit is passed."""
    line, rest = 1, b""
    for chunk in _chunks(stream, name):
        chunk = rest + chunk
        end = (chunk.rfind(b"\n") + 1) or (chunk.rfind(b"\r") + 1)
        block, rest = chunk[:end], chunk[end:]
        yield line, block
        line += max(block.count(b"\n"), block.count(b"\r"))
        if line > MAX_LINES or len(rest) > LONGEST_LINE:
            raise InputError(
                f"{name}: too large, as the limit is {MAX_LINES:,} lines of up to "
                f"{LONGEST_LINE // BLOCK} MB, and {MAX_BYTES // 10**6} MB once unpacked. Check "
                "that it is a table, and keep only the rows needed."
            )
    yield line, rest

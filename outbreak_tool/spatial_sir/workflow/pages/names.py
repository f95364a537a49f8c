"""The user's own words on a page: its title, and the sites' names. Tables keep the labels."""

from collections import Counter
from dataclasses import replace

from spatial_sir.readers import InputError, Outbreak
from spatial_sir.readers.labels import clean


def checked_title(title: str | None) -> str | None:
    """On one line. Bytes of a flag that are not UTF-8 become question marks."""
    if title is None:
        return None
    if not (isinstance(title, str) and clean(title)):
        raise InputError("--title must be some text, such as 'Cholera in Haiti, week 12'.")
    return clean(title).encode(errors="replace").decode()


def with_names(outbreak: Outbreak, column: str | None) -> Outbreak:
    """The outbreak with its `names` from a column of the site table.

    A site with no name goes by its label, and one that shares its name has its label added.
    """
    if column is None:
        return outbreak
    cells = outbreak._site_column(column, "--name-column").map(clean)
    if not any(cells):
        raise InputError(f"--name-column: the site table's {column!r} is empty. Name another.")
    names = {label: name or label for label, name in cells.items()}
    uses = Counter([*names.values(), *set(outbreak.groups or ()), outbreak.total])
    shown = (n if uses[n] == 1 or n == label else f"{n} ({label})" for label, n in names.items())
    return replace(outbreak, _names=tuple(shown))

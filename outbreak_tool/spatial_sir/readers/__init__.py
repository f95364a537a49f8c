"""Reading counts, sites and neighbours from files as people save them."""

from .counts.versions import Versions
from .options import MAX_SITES, MAX_STEPS, InputError, ReadOptions
from .outbreak import Outbreak
from .read import read_outbreak
from .tables.formats import write_csv
from .times.spellings import parse_time

__all__ = [
    "MAX_SITES",
    "MAX_STEPS",
    "InputError",
    "Outbreak",
    "ReadOptions",
    "Versions",
    "parse_time",
    "read_outbreak",
    "write_csv",
]

"""Reading counts, sites and neighbours from files as people save them."""

from .dates import parse_time
from .options import MAX_SITES, MAX_STEPS, InputError, ReadOptions
from .outbreak import Outbreak, read_outbreak
from .tables import write_csv

__all__ = [
    "MAX_SITES",
    "MAX_STEPS",
    "InputError",
    "Outbreak",
    "ReadOptions",
    "parse_time",
    "read_outbreak",
    "write_csv",
]

"""A made-up outbreak in four districts, and ways of writing it down, for the readers' tests."""

import argparse
import re
import shlex
from dataclasses import asdict
from datetime import date, timedelta

import numpy as np

from spatial_sir.readers import ReadOptions, read_outbreak
from spatial_sir.readers.arguments import add_arguments, options_from

NAMES = ["Alder", "Birch", "Cedar", "Dunmore"]
CODES = ["07001", "07003", "07005", "07007"]
PEOPLE = [52000, 31000, 78000, 44000]
COUNTS = np.array([[2, 0, 0, 1], [9, 3, 0, 0], [21, 12, 7, 4], [14, 17, 25, 10], [5, 6, 11, 8]])
CHAIN = np.eye(4, k=1) + np.eye(4, k=-1)
MONDAY, SUNDAY = date(2024, 1, 1), date(2023, 12, 31)
SITES = "site,code,population\n" + "".join(map("{},{},{}\n".format, NAMES, CODES, PEOPLE))
EDGES = "site_a,site_b\nAlder,Birch\nBirch,Cedar\nCedar,Dunmore\n"


def weeks(form="{start}", first=MONDAY):
    """Five weeks, spelled by a format of `n` (from 1), `start` and `end`."""
    starts = [first + timedelta(weeks=k) for k in range(5)]
    return [form.format(n=n, start=d, end=d + timedelta(6)) for n, d in enumerate(starts, 1)]


def long(header="site,time,count", row="{site},{time},{n}", times=None, names=NAMES, by_site=True):
    """`row` may also use `code`, `people`, `rate` (per 100,000), and `a` and `b` (a + b = n)."""
    cells = sorted(np.ndenumerate(COUNTS), key=lambda cell: cell[0][by_site])
    rows = [
        row.format(
            **{"site": names[i], "code": CODES[i], "time": (times or weeks())[t], "n": n},
            **{
                "people": PEOPLE[i],
                "rate": round(n * 1e5 / PEOPLE[i]),
                "a": n // 3,
                "b": n - n // 3,
            },
        )
        for (t, i), n in cells
    ]
    return "\n".join([header, *rows]) + "\n"


def table(header, labels, values, sep=","):
    rows = [[label, *map(str, row)] for label, row in zip(labels, values, strict=True)]
    return "".join(sep.join(row) + "\n" for row in [header, *rows])


def times_across(times, corner="site", values=COUNTS, sep=","):
    return table([corner, *times], NAMES, values.T, sep)


def sites_across(names=NAMES, corner="date", times=None, values=COUNTS):
    return table([corner, *names], times or weeks(), values)


def reader(folder):
    """`read_outbreak` of files with the given text or bytes. The rest are the tidy ones."""

    def read(counts=None, sites=SITES, edges=EDGES, areas=None, links_optional=False, **options):
        given = {"counts": long() if counts is None else counts, "sites": sites, "edges": edges}
        for name, content in given.items():
            if isinstance(content, str | bytes):
                given[name] = folder / f"{name}.csv"
                given[name].write_bytes(content.encode() if isinstance(content, str) else content)
        settings = {"areas": areas, "links_optional": links_optional}
        return read_outbreak(**given, **settings, options=ReadOptions(**options))

    return read


def as_options(flags):
    add_arguments(parser := argparse.ArgumentParser())
    return asdict(options_from(parser.parse_args(["counts", *shlex.split(flags)])))


def offers(error):
    """The flags of each remedy that a message has tried."""
    return re.findall(r"(?m)^  If .*?, give (--.*)$", str(error))

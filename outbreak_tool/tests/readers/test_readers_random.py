"""Random outbreaks read back from random mixes of forms, and damaged files never crash."""

import bz2
import csv
import gzip
import io
import lzma
import os
import random
from contextlib import suppress
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest
import shire
from numpy.testing import assert_array_equal

from spatial_sir.readers import InputError

# A longer run: READER_TRIALS=2000 pytest tests/readers/test_readers_random.py
TRIALS = int(os.environ.get("READER_TRIALS", 60))
PLACES = ["São Luís", "Nord-Est", "L'Aquila", "Köln", "Upper Elm", "Évora", "Wald", "Ñuble", "NA"]
# By the weekday on which weeks start: a heading, and a format of the week's days, year and number.
DATES = [
    ("date", "{start}"),
    ("Fecha", "{start:%d/%m/%Y}"),
    ("week_start", "{start:%b %d, %Y}"),
    ("weekendingdate", "{end}"),
    ("Period", "W{week} {start} - {end}"),
    ("periodo", "{start:%d/%m/%Y} a {end:%d/%m/%Y}"),
]
WEEKS = {
    0: [
        ("isoweek", "{year}{week:02}"),
        ("Meldewoche", "{year}-KW{week:02}"),
        ("week", "{year}W{week}"),
    ],
    6: [
        ("epiweek", "{year}{week:02}"),
        ("Period", "{year}SunW{week}"),
        ("semana", "SE {week}/{year}"),
    ],
}


class Written:
    """A random outbreak, and its three files in random forms."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        rng, pick = np.random.default_rng(seed), self.random.choice
        n, steps = rng.integers(3, 8), rng.integers(4, 12)
        self.names = self.random.sample(PLACES, n)
        self.codes = [f"{code:05}" for code in self.random.sample(range(1000, 30000), n)]
        self.counts = rng.poisson(rng.exponential(20, (steps, n))) * (rng.random((steps, n)) < 0.7)
        self.counts[[0, -1], 0] = 9, 1
        first = date(2014, 11, 3) + timedelta(
            weeks=pick(range(10)) + 52 * pick(range(9)), days=pick([0, 6])
        )
        self.days = [first + timedelta(weeks=k) for k in range(steps)]
        self.links = np.triu(rng.random((n, n)) < 0.3, 1) | np.eye(n, k=1, dtype=bool)
        self.links |= self.links.T
        self.options = {"date_order": "dmy"}
        people = rng.integers(10**4, 10**6, n)
        header = [
            pick(["site", "District", "Município"]),
            "code",
            pick(["population", "Einwohner"]),
        ]
        self.files = {
            "sites": self.saved([header, *zip(self.names, self.codes, people, strict=True)]),
            "counts": self.saved(self.counts_rows()),
            "edges": self.edges_file(),
        }

    def chance(self, share=0.3):
        return self.random.random() < share

    def labels(self):
        form = self.random.choice(["{0}", "{0}", "{1}", "{2}", "{1} {2}", "{0} ({1})"])
        return [form.format(n, c, n.upper()) for n, c in zip(self.names, self.codes, strict=True)]

    def times(self, as_headings):
        weekday = self.days[0].weekday()
        forms = DATES + WEEKS[weekday]
        # Across the top, the times have no heading to say what they are.
        heading, form = self.random.choice(
            [
                f
                for f in forms
                if not as_headings or f[0] not in ("weekendingdate", "epiweek", "isoweek")
            ]
        )
        # A week's year and number are those of its fourth day.
        middles = [day + timedelta(3) for day in self.days]
        return heading, [
            form.format(
                start=d, end=d + timedelta(6), year=m.year, week=(m.timetuple().tm_yday + 6) // 7
            )
            for d, m in zip(self.days, middles, strict=True)
        ]

    def counts_rows(self):
        layout = self.random.choice(["long", "long", "sites across", "times across"])
        labels, (heading, times) = self.labels(), self.times(layout == "times across")
        zero = self.options["zero"] = self.random.choice(["0", "0", "-", ""])
        cells = np.where(self.counts, self.counts.astype(str), zero)
        prefix = "cases_" * self.chance()
        if layout != "long":
            corner, down, across = (
                (heading, times, labels) if layout == "sites across" else ("region", labels, times)
            )
            cells, counts = (a if layout == "sites across" else a.T for a in (cells, self.counts))
            rows = [[corner, *(prefix + name for name in across)]]
            rows += [[name, *row] for name, row in zip(down, cells, strict=True)]
            if self.chance():
                rows = [
                    [*row, total]
                    for row, total in zip(rows, ["Total", *counts.sum(axis=1)], strict=True)
                ]
                rows.append(["Total", *counts.sum(axis=0), counts.sum()])
            return rows
        rows = [[labels[i], times[t], cell] for (i, t), cell in np.ndenumerate(cells.T)]
        if self.chance():
            rows = [[row[0] * (k % len(times) == 0), *row[1:]] for k, row in enumerate(rows)]
        elif self.chance():
            self.random.shuffle(rows)
        tags = [["#adm1+name", "#date", "#affected"]] * self.chance()
        rows = [["district", heading, self.random.choice(["cases", "n", "Value"])], *tags, *rows]
        order = self.random.sample(range(3), 3)
        return [[row[k] for k in order] for row in rows]

    def edges_file(self):
        labels, pairs = self.labels(), np.argwhere(self.links)
        near = [np.flatnonzero(row) for row in self.links]
        form = self.random.choice(["pairs", "runs", "all pairs", "lists", "matrix", "gal"])
        if form == "gal":
            lines = [f"0 {len(near)} map code"]
            for code, others in zip(self.codes, near, strict=True):
                lines += [f"{code} {len(others)}", " ".join(self.codes[k] for k in others)]
            return "\n".join(lines).encode()
        rows = {
            "pairs": [["site_a", "site_b"], *([labels[a], labels[b]] for a, b in pairs if a < b)],
            "runs": [
                ["site", "neighbour"],
                *([labels[a] * int(b == near[a][0]), labels[b]] for a, b in pairs),
            ],
            "all pairs": [
                ["from", "to", "adjacent"],
                *([labels[a], labels[b], x] for (a, b), x in np.ndenumerate(self.links)),
            ],
            "lists": [
                ["site", "neighbours"],
                *(
                    [a, ", ".join(labels[k] for k in ks)]
                    for a, ks in zip(labels, near, strict=True)
                ),
            ],
            "matrix": [
                ["", *labels],
                *([a, *row.astype(int)] for a, row in zip(labels, self.links, strict=True)),
            ],
        }
        return self.saved(rows[form])

    def saved(self, rows):
        pick, text = self.random.choice, io.StringIO()
        rows = [["Weekly surveillance report"], []] * self.chance() + list(rows)
        rows += [[], ["Source: the ministry"]] * self.chance()
        quoting = pick([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        csv.writer(
            text, delimiter=pick(",;\t|"), lineterminator=pick(["\n", "\r\n"]), quoting=quoting
        ).writerows(rows)
        data = text.getvalue().encode(pick(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
        return pick([bytes] * 6 + [gzip.compress, bz2.compress, lzma.compress])(data)


@pytest.mark.parametrize("seed", range(TRIALS))
def test_a_random_outbreak_reads_back(tmp_path, seed):
    written = Written(seed)
    outbreak = shire.reader(tmp_path)(**written.files, **written.options)
    assert list(outbreak.sites) == written.names
    assert list(outbreak.times.date) == written.days
    assert_array_equal(outbreak.counts, written.counts)
    assert_array_equal(outbreak.adjacency.toarray(), written.links)


DEBRIS = [b"", b",", b";", b'"', b"\n", b"\r", b"\t", b" ", b"\0", b"-", b"#", b"(", b"0", b"W53"]
DEBRIS += [b"9" * 30, b"1e999", b"\xff", "²٣".encode(), b"Total", b"NA", b"TRUE", b"1700-01-01"]
OPTIONS = [
    *({"layout": layout} for layout in ("long", "wide", "cases")),
    *({"duplicates": way} for way in ("sum", "last")),
    *(
        {flag: True}
        for flag in ("weekly", "cumulative", "directed", "drop_undated", "sum_population")
    ),
    *[{"unknown_sites": "drop"}, {"absent": "zero"}] * 2,
    *({"rolling": 7}, {"total": "Alder"}, {"as_of_column": "date"}, {"group_column": "code"}),
    *({"since": "2024-W02"}, {"ignore": "Alder"}, {"negatives": "zero"}, {"count_column": "cases"}),
]


def damaged(data, chance):
    for _ in range(chance.choice([1, 1, 2, 5])):
        at, lines = chance.randrange(len(data) + 1), data.splitlines(keepends=True) or [b""]
        pieces = data.replace(b";", b",").replace(b"\n", b",").split(b",")
        data = chance.choice(
            [
                data[:at] + chance.choice(DEBRIS) + data[at + chance.choice([0, 1, 8]) :],
                data.replace(chance.choice(pieces) or b",", chance.choice(DEBRIS + pieces)),
                b"".join(line for line in lines if chance.random() < 0.7),
                b"".join([*lines, chance.choice(lines)]),
                data[:at],
            ]
        )
    return data


@pytest.mark.parametrize("seed", range(TRIALS // 4))
def test_damaged_files_are_read_or_refused(tmp_path, seed):
    """Anything but an InputError fails."""
    chance = random.Random(seed)
    cases = sorted(Path(__file__).parents[1].glob("data/inputs/*/counts.csv"))
    case = chance.choice([case for case in cases if case.with_name("sites.csv").exists()])
    edges = [*case.parent.glob("edges.csv"), *case.parent.glob("*.gal"), *case.parent.glob("adj*")]
    paths = {"counts": case, "sites": case.with_name("sites.csv"), "edges": (edges or [case])[0]}
    files = {name: path.read_bytes() for name, path in paths.items()}
    files = Written(seed).files if seed % 2 else files
    for _ in range(12):
        name = chance.choice(["counts", *files])
        options = {
            k: v for each in chance.sample(OPTIONS, chance.randrange(3)) for k, v in each.items()
        }
        with suppress(InputError):
            given = files | {name: damaged(files[name], chance)}
            outbreak = shire.reader(tmp_path)(**given, **options, date_order="dmy")
            assert outbreak.counts.shape == (len(outbreak.times), len(outbreak.sites))
            assert not (outbreak.counts < 0).any()
            assert "Rows:" in outbreak.describe()

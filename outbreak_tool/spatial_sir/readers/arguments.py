"""The command-line form of `read_outbreak` and its options."""

import re
from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction, Namespace
from collections.abc import Iterable
from dataclasses import fields
from typing import Any

from .options import MAX_SITES, MAX_STEPS, ReadOptions, choices
from .outbreak import Outbreak
from .read import read_outbreak

# Each field of ReadOptions, by group: (what its value is called, help).
FLAGS: dict[str, dict[str, tuple[str | None, str]]] = {
    "columns (common names are found without these)": {
        "layout": (None, "a row per site and time, sites or times across, or a row per case"),
        "site_column": ("NAME", "the counts' column of sites"),
        "time_column": ("NAME", "the counts' column of dates, weeks or step numbers"),
        "year_column": ("NAME", "the year, where the time column holds week numbers"),
        "count_column": ("NAME", "the counts' column of cases"),
        "tests_column": ("NAME", "the counts' column of tests done, which reporting then follows"),
        "where": ("COLUMN=VALUE", "use only these rows of the counts (A|B for either); repeatable"),
        "label_column": ("NAME", "the site table's column of labels"),
        "population_column": ("NAME", "the site table's column of populations"),
        "weight_column": ("NAME", "the edge list's column of weights"),
        "polygon_column": ("NAME", "the polygons' field of site labels"),
        "group_column": ("NAME", "the site table's column of groups, such as states, to add up"),
    },
    "file formats": {
        "encoding": ("NAME", "the code page of files that are not UTF-8 or UTF-16, as in cp1251"),
        "sheet": ("NAME", "the counts' sheet in a workbook (default: the first), or file in a zip"),
        "sites_sheet": ("NAME", "the same for the sites"),
        "edges_sheet": ("NAME", "the same for the edges"),
        "decimal": (None, "the decimal mark, where 1.250 could be read either way"),
        "missing": ("TEXT", "one more spelling of a missing count, such as '<5'; repeatable"),
        "zero": ("TOKEN", "how the counts write zero, such as - or '' for a blank; repeatable"),
        "layer": ("NAME", "the layer of the polygons (default: the one that holds the sites)"),
    },
    "time": {
        "date_order": (None, "whether 01/02/2020 has the day or the month first"),
        "time_unit": (None, "what the number beside a year counts, if the file does not show it"),
        "week_start": (None, "ISO weeks (monday) or MMWR weeks (sunday), if the file does not say"),
        "dates_mark": (None, "whether a date is its interval's first day (default) or last"),
        "drop_undated": (None, "leave out rows with no time, such as cases of unknown onset"),
        "weekly": (None, "sum days into weeks"),
        "since": ("TIME", "leave out intervals dated before this date or step"),
        "until": ("TIME", "leave out intervals dated after this date or step"),
        "first_date": ("DATE", "date numbered steps: the day on which the first one kept starts"),
        "step_days": ("N", "the days in a step, with --first-date (default: 7)"),
        "as_of_column": ("NAME", "the date of each version of a count, or of each case's report"),
        "as_of": ("DATE", "use the versions up to this date (default: all)"),
    },
    "counts": {
        "cumulative": (None, "the counts are running totals (or are not, though they look it)"),
        "rolling": ("N", "each row is the sum of the N days that end on its date"),
        "absent": (None, "what a site and time with no row means (default: missing)"),
        "negatives": (None, "what to do with negative counts (default: stop)"),
        "duplicates": (None, "what to do with rows of the same site and time (default: stop)"),
        "round_counts": (None, "round non-integer counts"),
        "allow_loss": (None, "go on though many cases are in intervals with a missing count"),
    },
    "sites": {
        "rename": ("OLD=NEW", "read the label OLD as the site table's NEW; repeatable"),
        "ignore": ("LABEL", "leave this site out of every file; repeatable"),
        "unknown_sites": (None, "what to do with labels not in the site table (default: stop)"),
        "sum_population": (None, "add up a site's rows in the site table, such as age bands"),
        "total": ("LABEL", "what to call the sum of all sites; rows with this label are no site"),
        "population": ("N", "read one series, of this many people, with no --sites or --edges"),
    },
    "links": {
        "directed": (None, "each row of the edges is one way: its first site infects its second"),
    },
}


def _pair(text: str) -> tuple[str, str]:
    # The first character is passed over, as a label may itself begin with "=".
    left, equals, right = text[1:].partition("=")
    if not equals:
        raise ArgumentTypeError(f"{text!r} needs an '=' between its two parts")
    return text[0] + left, right


def _persons(text: str) -> float:
    if re.fullmatch(r"\d{1,3}([,._ ]\d{3})+", text):
        return float(re.sub(r"\D", "", text))
    try:
        return float(text)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a number. Write it as 900000.") from None


SETTINGS: dict[str, dict[str, Any]] = {
    **{f.name: {"choices": choices(f.name)} for f in fields(ReadOptions) if choices(f.name)},
    **{f.name: {"action": "store_true"} for f in fields(ReadOptions) if f.default is False},
    **{name: {"action": "append"} for name in ("missing", "zero", "ignore")},
    **{name: {"action": "append", "type": _pair} for name in ("where", "rename")},
    "cumulative": {"action": BooleanOptionalAction},
    **{name: {"type": int} for name in ("step_days", "rolling")},
    "population": {"type": _persons},
}


def add_arguments(parser: ArgumentParser) -> None:
    """Add the input files and every reading flag."""
    files = parser.add_argument_group(f"input (at most {MAX_SITES} sites and {MAX_STEPS} steps)")
    files.add_argument("counts", metavar="COUNTS", help="cases: text, .xlsx or Parquet")
    files.add_argument("--sites", metavar="FILE", help="labels and populations")
    files.add_argument("--edges", metavar="FILE", help="neighbours: a list, a matrix, GAL or GWT")
    files.add_argument("--areas", metavar="FILE", help="polygons, for neighbours and for maps")
    text = "a column of the site table on which transmission depends; repeatable"
    files.add_argument("--covariate", action="append", default=[], metavar="COLUMN", help=text)
    text = "a table time[,site],NAME... of what may drive transmission, such as mobility"
    files.add_argument("--time-covariates", metavar="FILE", help=text)
    for title, flags in FLAGS.items():
        add_options(parser.add_argument_group(title), flags)


def add_options(group: Any, names: Iterable[str]) -> None:
    """Add the flags of these fields of ReadOptions."""
    for name in names:
        metavar, text = next(flags[name] for flags in FLAGS.values() if name in flags)
        settings: Any = SETTINGS.get(name, {}) | ({"metavar": metavar} if metavar else {})
        group.add_argument(f"--{name.replace('_', '-')}", help=text, **settings)


def options_from(namespace: Namespace) -> ReadOptions:
    given = {field.name: getattr(namespace, field.name) for field in fields(ReadOptions)}
    pairs, given["rename"] = given["where"] or (), dict(given["rename"] or ())
    given["where"] = {name: "|".join(v for n, v in pairs if n == name) for name, _ in pairs}
    return ReadOptions(**{name: value for name, value in given.items() if value is not None})


def outbreak_from(namespace: Namespace, links_optional: bool = False) -> Outbreak:
    """Read the outbreak that arguments parsed by `add_arguments` describe."""
    return read_outbreak(
        namespace.counts,
        namespace.sites,
        edges=namespace.edges,
        areas=namespace.areas,
        covariates=namespace.covariate,
        time_covariates=namespace.time_covariates,
        options=options_from(namespace),
        links_optional=links_optional,
    )

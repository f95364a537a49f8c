"""The verbs and flags of the `spatial-sir` command."""

from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError, Namespace
from importlib.metadata import version
from typing import Any

from spatial_sir.readers.arguments import add_arguments, add_options

PERIOD = "the mean time for which a case is infectious: 7d, 1w, 36h or 1.5steps"

# The flags that are keyword arguments of the same name, whose defaults the functions hold. Each has
# its help, after what it takes: the name of a value, a list of choices, or the bool that it sets.
Flags = dict[str, tuple[Any, str]]
MODEL_FLAGS: Flags = {
    "generation_time": ("PERIOD", "the mean time from one infection to the next, such as 5d"),
    "generation_sd": ("PERIOD", "its SD; the two take the place of the infectious period"),
    "latent_period": ("PERIOD", "the mean time from infection to being infectious (default: none)"),
    "delay": ("PERIOD", "the mean time from infection to the date of the count (default: none)"),
    "delay_sd": ("PERIOD", "the SD of that delay (default: half its mean)"),
    "completeness": ("SHARES", "the shares of the last counts that are in, newest first: 0.4,0.85"),
    "coupling": (
        ["neighbours", "gravity", "none"],
        "gravity needs positions or --areas, and no --edges; none needs no map",
    ),
    "constant": (True, "assume that transmission does not drift"),
    "reporting_rate": ("P", "the share of infections reported, or per-site to estimate each"),
    "source": ("SITE", "the site where the outbreak started"),
    "start": ("DATE", "the date, or step, on which it started"),
    "initial_infectious": ("N", "how many were infectious then"),
    "period_uncertainty": ("CV", "estimate the infectious period too; 0.2 allows an SD of 20%%"),
    "method": (["filter", "emulator"], "the moment filter (default), or the paper's emulator"),
    "extra_noise": (False, "assume there is no random change in rates"),
    "imports": (False, "assume there is no outside infection"),
}
HUB_FLAGS: Flags = {
    "first_horizon": ("N", "the horizon of the first interval not yet observed: 0 or 1 (default)"),
    "target": ("NAME", "the target's name, such as 'wk inc flu hosp'"),
    "location_column": ("NAME", "the site table's column of location codes"),
    "samples": ("N", "add this many joint paths to forecast.csv and nowcast.csv"),
}
PAGE_FLAGS: Flags = {
    "title": ("TEXT", "the page's heading"),
    "name_column": ("NAME", "the site table's column of names to show; CSV files keep the labels"),
}
FIT_FLAGS: Flags = {
    "forecast": ("STEPS", "forecast this many intervals, and write forecast.csv"),
    "threshold": ("N", "the count in an interval whose chance is given as the risk (default: 1)"),
    "jobs": ("N", "how many cores to use (default: all); the results are the same"),
    "seed": ("N", "the random seed (default: 0)"),
}
PREVIOUS_FLAGS: Flags = {
    "previous": ("FOLDER", "an earlier fit's --out, to start from and to compare with"),
}
PROJECT_FLAGS: Flags = {
    "scenarios": ("FILE", "a table scenario,from,site,change,value (default: only `unchanged`)"),
    "seed": FIT_FLAGS["seed"],
}
# The reading flags that bear on a table of scenarios.
SCENARIO_OPTIONS = ("date_order", "week_start", "encoding", "sheet")
BACKTEST_FLAGS: Flags = FIT_FLAGS | {
    "forecast": ("STEPS", "forecast this many intervals from each origin (default: 4)"),
    "from_time": ("TIME", "the first interval forecast (default: the first of the second half)"),
    "refit_every": ("N", "refit the parameters at every Nth origin (default: 4)"),
    "scheduler": ("ADDRESS", "run the fits on the workers of this Dask scheduler"),
}
SIMULATE_FLAGS: Flags = {
    "sites": ("FILE", "labels and populations (default: a 3 x 4 grid of 200,000 people each)"),
    "edges": ("FILE", "neighbours: a list or a labelled matrix"),
    "areas": ("FILE", "polygons, for neighbours and positions"),
    "directed": (True, "each row of the edges is one way: its first site infects its second"),
    "layer": ("NAME", "the layer of the polygons (default: the one that holds the sites)"),
    "coupling": (["neighbours", "gravity"], "gravity needs positions or --areas, and no --edges"),
    "gravity_power": ("POWER", "how fast spread falls with distance under gravity (default: 2)"),
    "latent_period": MODEL_FLAGS["latent_period"],
    "infectious_period": ("PERIOD", f"{PERIOD} (default: 7d)"),
    "interval": ("PERIOD", "the reporting interval, in whole days (default: 7d)"),
    "steps": ("N", "the number of intervals (default: 30)"),
    "beta": ("RATE", "transmission within a site, per interval (default: 1.3 per period)"),
    "phi": ("RATE", "the same to each neighbour (0.05), or under gravity to all sites (0.15)"),
    "change": (
        "WHEN:FACTOR",
        "from this date or interval (the first is 1), transmission is FACTOR times its given "
        "rate; repeatable",
    ),
    "delay": MODEL_FLAGS["delay"],
    "weekdays": (
        "FACTORS",
        "for daily counts, seven factors on reporting, from Monday: 1.2,1.1,...",
    ),
    "nu": ("RATIO", "a count's variance over its mean, above 1 (default: 3)"),
    "reporting_rate": ("P", "the share of infections reported (default: 0.2)"),
    "source": ("SITE", "the site where the outbreak starts (default: the most populous)"),
    "start": ("DATE", "the day on which it starts (default: 2024-01-01)"),
    "initial_infectious": ("N", "how many are infectious then (default: 100)"),
    "zero": ("TOKEN", "taken as by the other verbs, with no effect: no counts are read"),
    "seed": ("N", "the random seed (default: 0)"),
}


def number(text: str) -> float:
    return float(text)


def share(text: str) -> float | str:
    try:
        return text if text == "per-site" else float(text)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a share. Write 0.25 for 25%.") from None


_TYPES = {"N": int, "STEPS": int, "P": share} | dict.fromkeys(
    ["CV", "RATE", "RATIO", "POWER"], number
)
_REPEATABLE = ("change", "zero")


def _add_flags(group: Any, flags: Flags) -> None:
    for name, (value, text) in flags.items():
        flag = "from" if name == "from_time" else name.replace("_", "-")  # a keyword in Python
        if isinstance(value, bool):
            flag = flag if value else f"no-{flag}"
            settings: dict[str, Any] = {"action": "store_const", "const": value}
        elif isinstance(value, list):
            settings = {"choices": value}
        else:
            settings = {"metavar": value, "type": _TYPES.get(value, str)}
            settings["action"] = "append" if name in _REPEATABLE else "store"
        group.add_argument(f"--{flag}", dest=name, help=text, default=SUPPRESS, **settings)


def parser() -> ArgumentParser:
    """The whole command. The verb that was given is the attribute `verb` of its result."""
    top = ArgumentParser(
        prog="spatial-sir", description="Fit a stochastic spatial SIR model to counts of cases."
    )
    top.add_argument("--version", action="version", version=f"%(prog)s {version('spatial-sir')}")
    verbs = top.add_subparsers(required=True, metavar="COMMAND")
    inputs = "%(prog)s COUNTS (--sites FILE (--edges FILE | --areas FILE) | --population N)"

    def verb(name: str, text: str, usage: str) -> ArgumentParser:
        sub = verbs.add_parser(
            name, help=text, description=f"{text.capitalize()}.", usage=usage, allow_abbrev=False
        )
        sub.set_defaults(verb=name)
        return sub

    check = verb("check", "show how the files are read", f"{inputs} [options]")
    check.add_argument("--tidy", metavar="OUT.csv", help="write the counts as site,time,count")
    check.add_argument(
        "--tidy-edges", metavar="OUT.csv", help="write the links as site_a,site_b,weight"
    )
    _add_flags(check, {"coupling": MODEL_FLAGS["coupling"]})
    add_arguments(check)

    disease = "(--infectious-period PERIOD | --generation-time PERIOD --generation-sd PERIOD)"
    usage = f"{inputs} {disease} --out DIR [options]"
    for name, text, flags in (
        ("fit", "fit the model, and write a report", FIT_FLAGS | PREVIOUS_FLAGS),
        ("backtest", "score rolling forecasts against what came", BACKTEST_FLAGS),
    ):
        sub = verb(name, text, usage)
        sub.add_argument("--infectious-period", metavar="PERIOD", help=PERIOD)
        sub.add_argument("--out", required=True, metavar="DIR", help="the folder for the results")
        sub.add_argument("--quiet", action="store_true", help="show no progress")
        _add_flags(sub, flags)
        _add_flags(sub.add_argument_group("model (what is not given is estimated)"), MODEL_FLAGS)
        _add_flags(sub.add_argument_group("report.html"), PAGE_FLAGS)
        _add_flags(sub.add_argument_group("forecast.csv for a hub"), HUB_FLAGS)
        add_arguments(sub)

    usage = "%(prog)s FOLDER --steps N [--scenarios FILE] --out DIR [options]"
    project = verb("project", "run a fit on, as things are and under scenarios", usage)
    project.add_argument("folder", metavar="FOLDER", help="the --out of a fit")
    project.add_argument("--steps", required=True, type=int, metavar="N", help="intervals to run")
    project.add_argument("--out", required=True, metavar="DIR", help="the folder for the results")
    _add_flags(project, PROJECT_FLAGS)
    _add_flags(project.add_argument_group("report.html"), PAGE_FLAGS)
    add_options(project.add_argument_group("reading the scenarios"), SCENARIO_OPTIONS)

    simulate = verb("simulate", "write a simulated data set", "%(prog)s --out DIR [options]")
    simulate.add_argument("--out", required=True, metavar="DIR", help="the folder for the files")
    _add_flags(simulate, SIMULATE_FLAGS)
    return top


def given(arguments: Namespace, flags: Flags) -> dict[str, Any]:
    """The keyword arguments for those of the flags that were given."""
    return {name: value for name, value in vars(arguments).items() if name in flags}

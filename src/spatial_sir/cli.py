"""The `spatial-sir` command. Imports wait until they are needed, so that `check` starts fast."""

import io
import os
import shutil
import sys
from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

BAD_INPUT, INTERRUPTED = 2, 130
PERIOD = "the mean time for which a case is infectious: 7d, 1w, 36h or 1.5steps"

# The flags that are keyword arguments of the same name, whose defaults the functions hold.
Flags = dict[str, tuple[Any, str]]
FIT_FLAGS: Flags = {
    "reporting_rate": ("P", "the share of infections reported, or per-site to estimate each"),
    "source": ("SITE", "the site where the outbreak started"),
    "start": ("DATE", "the date, or step, on which it started"),
    "initial_infectious": ("N", "how many were infectious then"),
    "period_uncertainty": ("CV", "estimate the infectious period too; 0.2 allows an SD of 20%%"),
    "method": (["filter", "emulator"], "the moment filter (default), or the paper's emulator"),
    "forecast": ("STEPS", "forecast this many intervals, and write forecast.csv"),
    "seed": ("N", "the random seed (default: 0)"),
}
SIMULATE_FLAGS: Flags = {
    "sites": ("FILE", "labels and populations (default: a 3 x 4 grid of 200,000 people each)"),
    "edges": ("FILE", "neighbours: a list or a labelled matrix"),
    "areas": ("FILE", "polygons, for neighbours"),
    "infectious_period": ("PERIOD", f"{PERIOD} (default: 7d)"),
    "interval": ("PERIOD", "the reporting interval, in whole days (default: 7d)"),
    "steps": ("N", "the number of intervals (default: 30)"),
    "beta": ("RATE", "transmission within a site, per interval (default: 1.3 per period)"),
    "phi": ("RATE", "transmission to each neighbour, per interval (default: 0.05 per period)"),
    "nu": ("RATIO", "a count's variance over its mean, above 1 (default: 3)"),
    "reporting_rate": ("P", "the share of infections reported (default: 0.2)"),
    "source": ("SITE", "the site where the outbreak starts (default: the most populous)"),
    "start": ("DATE", "the day on which it starts (default: 2024-01-01)"),
    "initial_infectious": ("N", "how many are infectious then (default: 100)"),
    "seed": ("N", "the random seed (default: 0)"),
}


def number(text: str) -> float:
    return float(text)


def share(text: str) -> float | str:
    try:
        return text if text == "per-site" else float(text)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a share. Write 0.25 for 25%.") from None


_TYPES = {"N": int, "STEPS": int, "P": share, "CV": number, "RATE": number, "RATIO": number}


def _add_flags(group: Any, flags: Flags) -> None:
    for name, (value, text) in flags.items():
        if isinstance(value, list):
            settings: dict[str, Any] = {"choices": value}
        else:
            settings = {"metavar": value, "type": _TYPES.get(value, str)}
        group.add_argument(f"--{name.replace('_', '-')}", help=text, default=SUPPRESS, **settings)


def _parser() -> ArgumentParser:
    from spatial_sir.readers.arguments import add_arguments

    parser = ArgumentParser(
        prog="spatial-sir", description="Fit a stochastic spatial SIR model to counts of cases."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {version('spatial-sir')}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    inputs = "%(prog)s COUNTS --sites FILE (--edges FILE | --areas FILE)"

    def command(run: Any, text: str, usage: str) -> ArgumentParser:
        name = run.__name__.lstrip("_")
        sub = commands.add_parser(
            name, help=text, description=f"{text.capitalize()}.", usage=usage, allow_abbrev=False
        )
        sub.set_defaults(run=run)
        return sub

    check = command(_check, "show how the files are read", f"{inputs} [options]")
    check.add_argument("--tidy", metavar="OUT.csv", help="write the counts as site,time,count")
    add_arguments(check)

    usage = f"{inputs} --infectious-period PERIOD --out DIR [options]"
    fit = command(_fit, "fit the model, and write a report", usage)
    fit.add_argument("--infectious-period", required=True, metavar="PERIOD", help=PERIOD)
    fit.add_argument("--out", required=True, metavar="DIR", help="the folder for the results")
    fit.add_argument("--quiet", action="store_true", help="show no progress")
    model = fit.add_argument_group("model (what is not given is estimated)")
    _add_flags(model, FIT_FLAGS)
    for name, text in (("extra-noise", "random change in rates"), ("imports", "outside infection")):
        model.add_argument(f"--no-{name}", action="store_true", help=f"assume there is no {text}")
    add_arguments(fit)

    simulate = command(_simulate, "write a simulated data set", "%(prog)s --out DIR [options]")
    simulate.add_argument("--out", required=True, metavar="DIR", help="the folder for the files")
    _add_flags(simulate, SIMULATE_FLAGS)
    return parser


def _given(arguments: Namespace, flags: Flags) -> dict[str, Any]:
    return {name: value for name, value in vars(arguments).items() if name in flags}


def _inputs(arguments: Namespace) -> list[str]:
    names = ("counts", "sites", "edges", "areas")
    return [path for name in names if (path := getattr(arguments, name, None))]


def _check(arguments: Namespace) -> None:
    from spatial_sir.readers import write_csv
    from spatial_sir.readers.arguments import outbreak_from
    from spatial_sir.workflow.folders import check_writable

    if arguments.tidy is not None:
        check_writable([Path(arguments.tidy)], "--tidy", _inputs(arguments))
    outbreak = outbreak_from(arguments)
    if arguments.tidy is not None:
        write_csv(outbreak.tidy(), arguments.tidy)
    print(outbreak.describe())


def _fit(arguments: Namespace) -> None:
    from spatial_sir.readers import parse_time
    from spatial_sir.readers.arguments import options_from, outbreak_from
    from spatial_sir.workflow.folders import FIT_FILES, check_writable

    out, settings = Path(arguments.out), _given(arguments, FIT_FLAGS)
    check_writable([out / name for name in FIT_FILES], "--out", _inputs(arguments))
    outbreak = outbreak_from(arguments)
    print(outbreak.describe(), end="\n\n", flush=True)
    if "start" in settings:
        settings["start"] = parse_time(arguments.start, options_from(arguments), name="--start")

    from spatial_sir.workflow import fit

    result = fit(
        outbreak,
        infectious_period=arguments.infectious_period,
        extra_noise=not arguments.no_extra_noise,
        imports=not arguments.no_imports,
        progress=not arguments.quiet,
        **settings,
    )
    if not arguments.quiet:
        print("Writing the report ...\n", file=sys.stderr, flush=True)
    written = result.save(out)
    print(result.describe(width=min(shutil.get_terminal_size((100, 0)).columns, 100)))
    print(f"\nWrote {', '.join(path.name for path in written)} in {out}")


def _simulate(arguments: Namespace) -> None:
    from spatial_sir.workflow.folders import SIMULATED_FILES, check_writable

    out = Path(arguments.out)
    check_writable([out / name for name in SIMULATED_FILES], "--out", _inputs(arguments))

    from spatial_sir.workflow.synthetic import write_simulation

    print(write_simulation(out, **_given(arguments, SIMULATE_FLAGS)))


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        from spatial_sir.readers import InputError

        arguments = _parser().parse_args(argv)
        try:
            arguments.run(arguments)
            sys.stdout.flush()
        except InputError as error:
            return _refuse(str(error))
    except KeyboardInterrupt:
        print("\nInterrupted.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # as after `| head`; Python would complain again as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        return _refuse(f"{place}{error.strerror or error}. Check the free space and permissions.")
    return 0


def _refuse(message: str) -> int:
    print(f"spatial-sir: error: {message}", file=sys.stderr)
    return BAD_INPUT

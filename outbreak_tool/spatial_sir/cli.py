"""The `spatial-sir` command. Imports wait until they are needed, so that `check` starts fast."""

import io
import os
import shutil
import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from spatial_sir import Backtest, Fit, Outbreak, Projection

BAD_INPUT, INTERRUPTED = 2, 130


def _check_outputs(arguments: Namespace, flag: str, paths: Sequence[Path]) -> None:
    from spatial_sir.workflow.folders import check_writable

    names = ("counts", "sites", "edges", "areas", "time_covariates", "scenarios")
    check_writable(paths, flag, [p for name in names if (p := getattr(arguments, name, None))])


def _read(arguments: Namespace) -> "Outbreak":
    from spatial_sir.readers.arguments import outbreak_from

    coupling = getattr(arguments, "coupling", "neighbours")
    return outbreak_from(arguments, links_optional=coupling != "neighbours")


def _check(arguments: Namespace) -> None:
    from spatial_sir.readers import InputError, write_csv

    outputs = {"--tidy": arguments.tidy, "--tidy-edges": arguments.tidy_edges}
    paths = {flag: Path(path) for flag, path in outputs.items() if path is not None}
    if len({os.path.realpath(path) for path in paths.values()}) < len(paths):
        raise InputError("--tidy and --tidy-edges name the same file. Give each its own.")
    for flag, path in paths.items():
        _check_outputs(arguments, flag, [path])
    outbreak = _read(arguments)
    for flag, path in paths.items():
        write_csv(outbreak.tidy() if flag == "--tidy" else outbreak.tidy_edges(), path)
    print(outbreak.describe())


def _fit_or_backtest(arguments: Namespace) -> None:
    from spatial_sir import flags, workflow
    from spatial_sir.readers.arguments import options_from
    from spatial_sir.workflow.folders import BACKTEST_FILES, FIT_FILES
    from spatial_sir.workflow.units import time_in

    out, files = Path(arguments.out), FIT_FILES if arguments.verb == "fit" else BACKTEST_FILES
    _check_outputs(arguments, "--out", [out / name for name in files])
    outbreak = _read(arguments)
    print(outbreak.describe(), end="\n\n", flush=True)
    settings = flags.given(arguments, flags.MODEL_FLAGS | flags.HUB_FLAGS | flags.BACKTEST_FLAGS)
    settings |= flags.given(arguments, flags.PAGE_FLAGS | flags.PREVIOUS_FLAGS)
    for name, flag in (("start", "--start"), ("from_time", "--from")):
        if name in settings:
            settings[name] = time_in(outbreak, settings[name], flag, options_from(arguments))

    result = getattr(workflow, arguments.verb)(
        outbreak,
        infectious_period=arguments.infectious_period,
        progress=not arguments.quiet,
        **settings,
    )
    if not arguments.quiet:
        print("Writing the report ...\n", file=sys.stderr, flush=True)
    _finish(result, out)


def _project(arguments: Namespace) -> None:
    from spatial_sir import flags, workflow
    from spatial_sir.readers import ReadOptions
    from spatial_sir.workflow.folders import PROJECTION_FILES, check_apart_from_fit

    out = Path(arguments.out)
    _check_outputs(arguments, "--out", [out / name for name in PROJECTION_FILES])
    check_apart_from_fit(out)
    options = ReadOptions(**{name: getattr(arguments, name) for name in flags.SCENARIO_OPTIONS})
    settings = flags.given(arguments, flags.PROJECT_FLAGS | flags.PAGE_FLAGS)
    _finish(
        workflow.project(arguments.folder, steps=arguments.steps, options=options, **settings), out
    )


def _finish(result: "Fit | Backtest | Projection", out: Path) -> None:
    try:
        written = _save(result, out)
    finally:  # the estimates are worth seeing even if they could not be saved
        print(result.describe(width=min(shutil.get_terminal_size((100, 0)).columns, 100)))
    print(f"\nWrote {', '.join(path.name for path in written)} in {out}")


def _save(result: "Fit | Backtest | Projection", out: Path) -> list[Path]:
    """Save. If no disk has room and someone is at the keyboard, keep the result until one has."""
    from spatial_sir.workflow.folders import SaveError

    while True:
        try:
            return result.save(out)
        except SaveError as error:
            if error.rescued or not (sys.stdin and sys.stdin.isatty() and sys.stderr.isatty()):
                raise
            print(f"{error}\nPress Enter to try again, or Ctrl-C to give up.", file=sys.stderr)
            if not sys.stdin.readline():
                raise


def _simulate(arguments: Namespace) -> None:
    from spatial_sir import flags
    from spatial_sir.workflow.folders import SIMULATED_FILES

    out = Path(arguments.out)
    _check_outputs(arguments, "--out", [out / name for name in SIMULATED_FILES])

    from spatial_sir.workflow.synthetic import write_simulation

    print(write_simulation(out, **flags.given(arguments, flags.SIMULATE_FLAGS)))


_VERBS = {
    "check": _check,
    "fit": _fit_or_backtest,
    "backtest": _fit_or_backtest,
    "project": _project,
    "simulate": _simulate,
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        from spatial_sir.flags import parser
        from spatial_sir.readers import InputError

        arguments = parser().parse_args(argv)
        try:
            _VERBS[arguments.verb](arguments)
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

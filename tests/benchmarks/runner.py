"""Time each stage beside its baseline."""

import argparse
import platform
from importlib.metadata import version
from importlib.util import find_spec

import pandas as pd
import runtime
import warm_up
from common.record import processor
from stages import FULL, QUICK, Row

from spatial_sir.storage import atomic_path


def main(stages, folder, toy_fits, library_version):
    """Time those of `stages` that the command line names, into FOLDER/results.csv."""
    parser = argparse.ArgumentParser(
        f"python {folder.relative_to(runtime.ROOT)}", description=__doc__
    )
    parser.add_argument("stages", nargs="*", metavar="STAGE", help=f"of {', '.join(stages)}")
    parser.add_argument("--quick", action="store_true", help="only check that the stages run")
    flags = parser.parse_args()
    if unknown := set(flags.stages) - set(stages):
        parser.error(f"no stage {min(unknown)!r}; choose from {', '.join(stages)}")
    names = flags.stages or list(stages)
    if "simulation" in names and not find_spec("rebop"):
        parser.error('the simulation stage needs rebop: pip install -e ".[benchmark]"')

    warm_up.compile_once(*toy_fits)
    rows = []
    for name in names:
        print(f"== {name}", flush=True)
        for row in stages[name](QUICK if flags.quick else FULL):
            rows.append({"stage": name, **row._asdict(), "met": row.met})
            print(_line(row), flush=True)
    packages = [f"{package} {version(package)}" for package in ("numpy", "scipy", "numba")]
    table = pd.DataFrame(rows).assign(
        hardware=f"{processor()}; {platform.system()} {platform.machine()}",
        software="; ".join([f"Python {platform.python_version()}", *packages]),
        library_version=library_version,
    )
    path = runtime.ROOT / "build" / "benchmarks.csv" if flags.quick else folder / "results.csv"
    if path.exists():  # each row names its own hardware and version, so other stages' can stay
        earlier = pd.read_csv(path)
        table = pd.concat([earlier[~earlier.stage.isin(names)], table])
    with atomic_path(path) as partial:
        table.to_csv(partial, index=False, float_format="%.4g", lineterminator="\n")
    print(f"Wrote {path}")


def _line(row: Row):
    verdict = f"target {row.target}: {'met' if row.met else 'MISSED'}" if row.target else ""
    return f"{row.measure:<58}{row.value:>10.4g} {row.unit:<12}{verdict}".rstrip()

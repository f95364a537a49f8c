"""Time each stage beside its baseline: python tests/benchmarks [STAGE ...]"""

import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path += [str(HERE.parents[1] / "analysis"), str(HERE.parent)]

import runtime  # noqa: E402  (before numba and BLAS load)

# isort: split
import argparse  # noqa: E402
import platform  # noqa: E402
from importlib.metadata import version  # noqa: E402
from importlib.util import find_spec  # noqa: E402

import pandas as pd  # noqa: E402
import warm_up  # noqa: E402
from common.record import LIBRARY_VERSION, processor  # noqa: E402
from maps import STAGES as MAP_STAGES  # noqa: E402
from stages import FULL, QUICK, Row  # noqa: E402
from stages import STAGES as PAPER_STAGES  # noqa: E402

from spatial_sir.storage import atomic_path  # noqa: E402

STAGES = PAPER_STAGES | MAP_STAGES


def main():
    parser = argparse.ArgumentParser("python tests/benchmarks", description=__doc__)
    parser.add_argument("stages", nargs="*", metavar="STAGE", help=f"of {', '.join(STAGES)}")
    parser.add_argument("--quick", action="store_true", help="only check that the stages run")
    flags = parser.parse_args()
    if unknown := set(flags.stages) - set(STAGES):
        parser.error(f"no stage {min(unknown)!r}; choose from {', '.join(STAGES)}")
    names = flags.stages or list(STAGES)
    if "simulation" in names and not find_spec("rebop"):
        parser.error('the simulation stage needs rebop: pip install -e ".[benchmark]"')

    warm_up.compile_once()
    rows = []
    for name in names:
        print(f"== {name}", flush=True)
        for row in STAGES[name](QUICK if flags.quick else FULL):
            rows.append({"stage": name, **row._asdict(), "met": row.met})
            print(_line(row), flush=True)
    packages = [f"{package} {version(package)}" for package in ("numpy", "scipy", "numba")]
    table = pd.DataFrame(rows).assign(
        hardware=f"{processor()}; {platform.system()} {platform.machine()}",
        software="; ".join([f"Python {platform.python_version()}", *packages]),
        library_version=LIBRARY_VERSION,
    )
    path = runtime.ROOT / "build" / "benchmarks.csv" if flags.quick else HERE / "results.csv"
    if path.exists():  # each row names its own hardware and version, so other stages' can stay
        earlier = pd.read_csv(path)
        table = pd.concat([earlier[~earlier.stage.isin(names)], table])
    with atomic_path(path) as partial:
        table.to_csv(partial, index=False, float_format="%.4g", lineterminator="\n")
    print(f"Wrote {path}")


def _line(row: Row):
    verdict = f"target {row.target}: {'met' if row.met else 'MISSED'}" if row.target else ""
    return f"{row.measure:<58}{row.value:>10.4g} {row.unit:<12}{verdict}".rstrip()


if __name__ == "__main__":
    main()

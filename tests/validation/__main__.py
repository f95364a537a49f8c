"""The long check of the paper's discrepancy model: python tests/validation [--quick]"""

import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path += [str(HERE.parents[1] / "analysis"), str(HERE.parent)]

import runtime  # noqa: E402  (before numba and BLAS load)

# isort: split
import argparse  # noqa: E402

from harness import run_checks  # noqa: E402
from warm_up import by_emulator  # noqa: E402

if __name__ == "__main__":
    parser = argparse.ArgumentParser("python tests/validation", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="reduced, into build/validation")
    parser.add_argument("--jobs", type=int, help="default: one a core")
    parser.set_defaults(checks=["zika_discrepancy_chain"])
    flags = parser.parse_args()
    out = runtime.ROOT / "build" / "validation" if flags.quick else HERE / "results"
    run_checks(flags, out, [by_emulator])

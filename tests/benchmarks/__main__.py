"""Time the paper's method: python tests/benchmarks [STAGE ...]"""

import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path += [str(HERE.parents[1] / "analysis"), str(HERE.parent)]

import runtime  # noqa: E402, F401  (before numba and BLAS load)

# isort: split
import runner  # noqa: E402
from common.record import LIBRARY_VERSION  # noqa: E402
from declared import declared_models  # noqa: E402
from stages import STAGES  # noqa: E402
from warm_up import by_emulator  # noqa: E402

if __name__ == "__main__":
    runner.main(STAGES | {"declared_models": declared_models}, HERE, [by_emulator], LIBRARY_VERSION)

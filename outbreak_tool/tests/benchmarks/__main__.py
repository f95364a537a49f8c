"""Time the outbreak tool: python outbreak_tool/tests/benchmarks [STAGE ...]"""

import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[2]
sys.path += [str(HERE.parent), *(str(ROOT / f) for f in ("analysis", "tests", "tests/benchmarks"))]

import runtime  # noqa: E402, F401  (before numba and BLAS load)

# isort: split
import maps  # noqa: E402
import on_study_1  # noqa: E402
import projections  # noqa: E402
import runner  # noqa: E402
from warm_up_filter import by_filter  # noqa: E402

from spatial_sir import filter  # noqa: E402
from spatial_sir.sources import code_hash  # noqa: E402

if __name__ == "__main__":
    stages = on_study_1.STAGES | maps.STAGES | projections.STAGES
    runner.main(stages, HERE, [by_filter], code_hash(filter.__name__))

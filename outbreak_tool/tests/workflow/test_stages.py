"""An outbreak goes one way through the workflow: no stage imports a later one."""

import re
from pathlib import Path

from spatial_sir import workflow

PLUMBING = ["units", "folders"]
STAGES = ["fits", "checks", "results", "backtests", "projections", "pages"]
WAYS_IN = ["synthetic", "fitting", "backtesting", "projecting", "__init__"]
ORDER = PLUMBING + STAGES + WAYS_IN


def test_no_stage_imports_a_later_one():
    root = Path(workflow.__file__).parent
    for path in root.rglob("*.py"):
        own = path.relative_to(root).parts[0].removesuffix(".py")
        imports = re.findall(
            r"from spatial_sir\.workflow(?:\.| import )([\w, ]+)", path.read_text()
        )
        used = {name for line in imports for name in line.split(" import")[0].split(", ")}
        assert used <= set(ORDER[: ORDER.index(own) + 1]), path

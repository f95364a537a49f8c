"""The committed notebook and README. The quick run executes the notebook."""

import pytest
import runtime
from report_parts.formats import number
from report_parts.results import THETA, Results


@pytest.mark.parametrize(
    "fit", [("base", "full"), *((name, "filter") for name in ("base", "drift", "drift_own_rate"))]
)
def test_the_readme_gives_zikas_committed_estimates(fit):
    means = Results(runtime.ROOT).fit(*fit).loc[THETA, "mean"]
    row = ", ".join(number(mean, ".3f") for mean in means)
    assert f"| {row} |" in (runtime.ROOT / "README.md").read_text("utf-8")

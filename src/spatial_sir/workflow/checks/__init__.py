"""Stage 3, check: where the model does not hold."""

from spatial_sir.workflow.checks import counts, errors, estimates
from spatial_sir.workflow.checks.finding import Finding
from spatial_sir.workflow.inferred import Inference

CHECKS = (
    *(errors.breakdown, errors.one_sided_errors, errors.trend, errors.coverage, estimates.noise),
    *(counts.waves, estimates.attack_rate, estimates.origin, counts.fadeout, counts.low_counts),
    estimates.imports,
)


def run_checks(result: Inference) -> tuple[Finding, ...]:
    found = [finding for check in CHECKS for finding in check(result)]
    return tuple(sorted(found, key=lambda finding: not finding.grave))

"""Stage 3, check: where the model does not hold."""

from spatial_sir.workflow.checks import counts, errors, estimates
from spatial_sir.workflow.checks.finding import Finding
from spatial_sir.workflow.inferred import Inference

CONSTANT_CHECKS = (
    *(errors.breakdown, errors.one_sided_errors, errors.trend, errors.coverage, errors.outliers),
    *(estimates.noise, counts.waves, estimates.attack_rate, estimates.origin, counts.fadeout),
    *(counts.low_counts, estimates.imports),
)
# Waves, fadeouts and wandering rates are what the drifting model is for, and it rests on no origin.
DRIFT_CHECKS = (
    *(errors.breakdown, errors.one_sided_errors, errors.trend, errors.coverage, errors.outliers),
    *(estimates.attack_rate, counts.few_cases, estimates.imports),
)


def run_checks(result: Inference) -> tuple[Finding, ...]:
    """Every warning, the gravest first."""
    checks = DRIFT_CHECKS if result.drifts else CONSTANT_CHECKS
    found = [finding for check in checks for finding in check(result)]
    return tuple(sorted(found, key=lambda finding: not finding.grave))

"""Stage 3, check: where the model does not hold, and the verdict on the fit."""

from spatial_sir.workflow.checks import counts, errors, estimates, reporting
from spatial_sir.workflow.checks.finding import Finding
from spatial_sir.workflow.fits.inferred import Inference

_SIGNS_OF_CHANGE = ("several waves", "implied attack rate", "doubtful origin")


def run_checks(result: Inference) -> tuple[Finding, ...]:
    """Every warning, the gravest first."""
    checks = [errors.breakdown, errors.one_sided_errors, errors.trend]
    checks += [errors.coverage, errors.outliers]
    if result.drifts:  # waves, fadeouts and wandering rates are what it is for; it needs no origin
        checks += [estimates.attack_rate, estimates.first_rates]
        checks += [counts.coarse_counts, counts.late_start]
    else:
        checks += [estimates.noise, counts.waves, estimates.attack_rate, estimates.origin]
        checks += [counts.fadeout]
    checks += [counts.low_counts, counts.fast_fall, estimates.imports]
    checks += [reporting.silence, reporting.tests_at_capacity, reporting.uneven_reporting]
    found = [finding for check in checks for finding in check(result)]
    return tuple(sorted(found, key=lambda finding: not finding.grave))


def verdict(converged: bool, findings: tuple[Finding, ...], constant_flags: tuple[str, ...]) -> str:
    """One judgement of both the sampler and the model, given the flags that ruled out drift."""
    grave = ", ".join(finding.check for finding in findings if finding.grave)
    if not converged:
        misfit = f", and the model does not fit these counts ({grave})" if grave else ""
        known = "--source, --start, --reporting-rate" if constant_flags else "--reporting-rate"
        text = (
            f"The sampler has not converged{misfit}. Do not rely on the estimates or forecasts. "
            f"Giving what you know ({known}) may help it converge."
        )
    elif any(finding.grave and finding.check == "no recent counts" for finding in findings):
        text = (
            "The sampler converged, but there are no recent counts. Do not rely on the latest Rt "
            "or on forecasts."
        )
    elif grave:
        text = (
            f"The sampler converged, but the model does not fit these counts ({grave}). Take the "
            "estimates as a rough description, and do not rely on their intervals or on forecasts."
        )
    elif findings:
        mild = ", ".join(finding.check for finding in findings)
        text = f"The sampler converged, and the model fits with reservations ({mild})."
    else:
        text = "The sampler converged, and no check found a fault in the fit."
    if constant_flags and any(f.grave or f.check in _SIGNS_OF_CHANGE for f in findings):
        text += f" Drop {' and '.join(constant_flags)} to let transmission change over time."
    return text

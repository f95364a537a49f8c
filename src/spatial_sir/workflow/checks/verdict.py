"""The verdict on a fit."""

from spatial_sir.workflow.checks.finding import Finding

_SIGNS_OF_CHANGE = ("several waves", "implied attack rate", "doubtful origin")


def is_sound(converged: bool, findings: tuple[Finding, ...]) -> bool:
    return converged and not any(finding.grave for finding in findings)


def verdict(converged: bool, findings: tuple[Finding, ...], constant_flags: tuple[str, ...]) -> str:
    """One judgement of both the sampler and the model, given the flags that ruled out drift."""
    remedy = ""
    if constant_flags and any(f.grave or f.check in _SIGNS_OF_CHANGE for f in findings):
        remedy = f" Drop {' and '.join(constant_flags)} to let transmission change over time."
    known = "--source, --start, --reporting-rate" if constant_flags else "--reporting-rate"
    return _judgement(converged, findings, known) + remedy


def _judgement(converged: bool, findings: tuple[Finding, ...], known: str) -> str:
    grave = ", ".join(finding.check for finding in findings if finding.grave)
    if not converged:
        misfit = f", and the model does not fit these counts ({grave})" if grave else ""
        return (
            f"The sampler has not converged{misfit}. Do not rely on the estimates or forecasts. "
            f"Giving what you know ({known}) may help it converge."
        )
    if grave:
        return (
            f"The sampler converged, but the model does not fit these counts ({grave}). Take the "
            "estimates as a rough description, and do not rely on their intervals or on forecasts."
        )
    if findings:
        mild = ", ".join(finding.check for finding in findings)
        return f"The sampler converged, and the model fits with reservations ({mild})."
    return "The sampler converged, and no check found a fault in the fit."

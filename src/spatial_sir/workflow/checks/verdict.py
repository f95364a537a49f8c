"""The verdict on a fit."""

from spatial_sir.workflow.checks.finding import Finding


def verdict(converged: bool, findings: tuple[Finding, ...]) -> str:
    """One judgement of both the sampler and the model."""
    grave = ", ".join(finding.check for finding in findings if finding.grave)
    if not converged:
        misfit = f", and the model does not fit these counts ({grave})" if grave else ""
        return (
            f"The sampler has not converged{misfit}. Do not rely on the estimates or forecasts. "
            "Giving what you know (--source, --start, --reporting-rate) may help it converge."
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

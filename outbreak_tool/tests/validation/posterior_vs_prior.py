"""Is the filter's posterior calibrated where the closure holds? See `calibration`."""

from calibration import Case, calibrate

CASES = (
    Case("reporting rate known", 30_000, initial_infectious=100, reporting_rate=0.4),
    Case("reporting rate estimated", 30_000, initial_infectious=100, reporting_rate=None),
)


def run(flags):
    return calibrate(CASES, flags.replicates or (8 if flags.quick else 200))

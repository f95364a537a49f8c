"""Is the filter's posterior calibrated when most counts are 0? See `calibration`.

Counts may be low because few infections are reported, which strains only the update; or because
there are few infections, which strains the closure too.
"""

from calibration import Case, calibrate

CASES = (
    Case("few infections reported", 30_000, initial_infectious=100, reporting_rate=0.001),
    Case("few infections", 150, initial_infectious=5, reporting_rate=0.5),
)


def run(flags):
    return calibrate(CASES, flags.replicates or (8 if flags.quick else 200))

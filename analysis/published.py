"""PUBLISHED values, for comparison only: nothing here was computed by this project.

From Trostle, Guinness and Reich, "A Gaussian-process approximation to a spatial SIR process using
moment closures and emulators", but for the last. No fit reads them.
"""

import pandas as pd

REPLICATES = 200

# (scenario, model, parameter): 95% coverage and 99% coverage in percent, MSE and its SE as printed.
AS_PRINTED = {
    "sim_study_1": {
        ("baseline", "full", "beta"): (96.0, 99.0, 3.507, 0.366),
        ("baseline", "full", "phi"): (86.0, 96.5, 0.547, 0.058),
        ("baseline", "mean_only", "beta"): (41.0, 51.5, 26.153, 5.375),
        ("baseline", "mean_only", "phi"): (31.0, 38.5, 3.363, 0.590),
        ("underreported", "full", "beta"): (96.0, 99.0, 4.523, 0.434),
        ("underreported", "full", "phi"): (89.0, 95.5, 0.595, 0.058),
        ("underreported", "mean_only", "beta"): (46.5, 60.0, 15.005, 1.644),
        ("underreported", "mean_only", "phi"): (38.0, 48.5, 2.018, 0.217),
        ("overdispersed", "full", "beta"): (95.5, 97.0, 7.873, 0.819),
        ("overdispersed", "full", "phi"): (92.0, 96.5, 0.832, 0.081),
        ("overdispersed", "mean_only", "beta"): (63.0, 74.0, 18.574, 2.934),
        ("overdispersed", "mean_only", "phi"): (49.5, 61.0, 2.354, 0.321),
    },
    "sim_study_2": {
        ("covariate", "full", "beta0"): (92.0, 96.0, 25.202, 2.843),
        ("covariate", "full", "beta1"): (89.5, 96.0, 1.298, 0.130),
        ("covariate", "full", "phi"): (88.5, 95.5, 0.010, 0.001),
        # 7.682 is printed twice, as an SE and as the next MSE; one of them is probably a slip.
        ("covariate", "mean_only", "beta0"): (24.5, 27.5, 171.197, 7.682),
        ("covariate", "mean_only", "beta1"): (14.0, 17.0, 7.682, 1.301),
        ("covariate", "mean_only", "phi"): (21.5, 28.0, 0.071, 0.005),
    },
}
MSE_UNIT = {"sim_study_1": 1e-6, "sim_study_2": 1e-4}

EXPLAINED_BOUND = 0.9999  # the paper says "more than"
EMULATOR = {
    "sim_study_1": {
        "design_size": 10000,
        "explained_mean": EXPLAINED_BOUND,
        "explained_covariance": EXPLAINED_BOUND,
    },
    "sim_study_2": {
        "design_size": 60000,
        "explained_mean": EXPLAINED_BOUND,
        "explained_covariance": 0.72,
    },
}

# (mean, lower95, upper95) by scenario and parameter. Table 4 gives no means for js25 and ls15.
ZIKA = {
    "base": {
        "beta0": (-0.077, -0.1090, -0.0520),
        "beta1": (0.202, 0.1933, 0.2128),
        "phi": (0.087, 0.0820, 0.0925),
    },
    "js25": {
        "beta0": (None, -0.1086, -0.0535),
        "beta1": (None, 0.1937, 0.2128),
        "phi": (None, 0.0823, 0.0924),
    },
    "ls15": {
        "beta0": (None, -0.1043, -0.0434),
        "beta1": (None, 0.1817, 0.2108),
        "phi": (None, 0.0817, 0.0919),
    },
    "discrepancy": {
        "beta0": (-0.107, -0.132, -0.084),
        "beta1": (0.207, 0.198, 0.218),
        "phi": (0.089, 0.085, 0.094),
    },
}
ZIKA_DESIGN_SIZE = 100_000
ZIKA_REJECTED_SHARE = 20_727 / ZIKA_DESIGN_SIZE

# Not from the paper: the one-week mean negative log score of weeks 21-40 under hhh4 (R's
# surveillance 1.20.3), refitted weekly, in whichever of its forms was best with hindsight.
HHH4_LOG_SCORE = 4.7498


def results(study: str) -> pd.DataFrame:
    """A study's published results in natural units. The SE of a coverage is the binomial one."""
    rows = []
    for cell, (percent95, percent99, mse, se) in AS_PRINTED[study].items():
        for statistic, share in (("coverage95", percent95 / 100), ("coverage99", percent99 / 100)):
            rows.append((*cell, statistic, share, (share * (1 - share) / REPLICATES) ** 0.5))
        rows.append((*cell, "mse", mse * MSE_UNIT[study], se * MSE_UNIT[study]))
    columns = ["scenario", "model", "parameter", "statistic", "published", "published_se"]
    return pd.DataFrame(rows, columns=columns)

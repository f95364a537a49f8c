"""Figures that others obtained on the Zika data. They are for comparison; no fit reads them."""

# Trostle, Guinness and Reich: (mean, lower95, upper95) by scenario and parameter. The paper's
# Table 4 gives intervals but no means for js25 and ls15.
ESTIMATES = {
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
REJECTED_SHARE = 20_727 / 100_000

# Not from the paper: the one-week mean negative log score of weeks 21-40 under hhh4 (R's
# surveillance 1.20.3), refitted weekly, with constant autoregressive, neighbour and
# population-offset endemic terms and one overdispersion.
HHH4_LOG_SCORE = 5.01

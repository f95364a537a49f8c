"""What the figures and the report call each Zika fit, by (scenario, model)."""

SCENARIOS = {
    ("base", "full"): "Base",
    ("js25", "full"): "Mean's spatial rank 25",
    ("ls15", "full"): "Covariance's spatial rank 15",
    ("discrepancy", "full"): "Discrepancy term",
    ("own_rates", "full"): "Our reporting rates",
    ("accurate_solver", "full"): "Runge-Kutta solver",
    ("flipped_repair", "full"): "Absolute eigenvalues",
    ("script_ranges", "full"): "The scripts' ranges",
    ("flat_nu_prior", "full"): "Flat prior on \N{GREEK SMALL LETTER NU}",
    ("papers_prior", "filter"): "Filter, the paper's priors",
    ("base", "filter"): "Filter, own prior on \N{GREEK SMALL LETTER NU}",
    ("extra_noise", "filter"): "Filter, extra noise",
    ("extra_noise_own_rates", "filter"): "Filter, noise, free rates",
    ("drift", "filter"): "Filter, drift",
    ("drift_own_rate", "filter"): "Filter, drift, free rate",
}

"""What the figures and the report call each Zika fit, by (scenario, model)."""

SCENARIOS = {
    ("base", "full"): "Base",
    ("js25", "full"): "Mean rank 25",
    ("ls15", "full"): "Covariance rank 15",
    ("discrepancy", "full"): "Discrepancy term",
    ("own_rates", "full"): "Our reporting rates",
    ("accurate_solver", "full"): "Accurate solver",
    ("flipped_repair", "full"): "Flipped repair",
    ("script_ranges", "full"): "The scripts' ranges",
    ("base", "filter"): "Filter",
    ("extra_noise", "filter"): "Filter, extra noise",
    ("extra_noise_own_rates", "filter"): "Filter, noise, free rates",
    ("drift", "filter"): "Filter, drift",
    ("drift_own_rate", "filter"): "Filter, drift, free rate",
}

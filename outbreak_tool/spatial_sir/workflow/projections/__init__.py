"""From a stored fit to the course of each scenario, and its outcomes."""

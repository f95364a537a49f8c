"""Fit stochastic spatial SIR epidemics with moment closures."""

"""Samplers and a mode search for any log density. They know nothing of epidemics."""

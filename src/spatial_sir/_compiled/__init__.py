"""Plumbing for the compiled kernels: their cache, and running eight problems at once."""

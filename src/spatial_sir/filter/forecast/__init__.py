"""Predictive distributions of counts."""

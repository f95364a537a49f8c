"""Draws from a posterior whose density costs a pass of the filter: importance sampling."""

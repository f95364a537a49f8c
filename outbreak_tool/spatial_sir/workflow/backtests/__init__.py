"""Stages 1 and 2 at many origins (`jobs`), the scores of their forecasts, and the `tally`."""

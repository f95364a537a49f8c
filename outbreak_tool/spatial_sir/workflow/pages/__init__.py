"""Stage 5: the report.html of a fit and of a backtest, each one self-contained page."""

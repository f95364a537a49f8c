"""The computed parts of paper/report.ipynb: its claims, tables and figures."""

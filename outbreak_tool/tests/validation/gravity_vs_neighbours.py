"""What gravity coupling does to the forecasts of two real series that have positions."""

import pandas as pd
from harness import in_parallel
from matplotlib.figure import Figure
from real_series import backtested

COUPLINGS = ("neighbours", "gravity")


def run(flags):
    names = flags.series or (["flu_us_2023"] if flags.quick else ["measles_uk", "flu_us_2023"])
    calls = [(flags, name, coupling) for name in names for coupling in COUPLINGS]
    table = pd.DataFrame(in_parallel(backtested, calls, "backtests"))
    table.insert(1, "coupling", [coupling for *_, coupling in calls])
    figure = Figure(figsize=(5, 2.5))
    axes = figure.subplots()
    for coupling, rows in table.groupby("coupling", sort=False):
        axes.plot(rows.log_score - rows.last_value_log_score, rows.outbreak, "o", label=coupling)
    axes.axvline(0, color="0.5", linewidth=0.7)
    axes.set_xlabel("one-week log score less the last value's (lower is better)")
    axes.margins(y=0.4)
    axes.legend()
    return table, figure

"""How counts were reported: each effect is learned in a file of its own, as a `Reporting`."""

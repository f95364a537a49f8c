"""The data, fits, tables and figures of the Zika section."""

"""The real series that come with every version of their counts."""

import pandas as pd

import spatial_sir

GERMANY = "covid_germany_2021"
WEEKLY = ("flu_us_2023", "flu_us_2024", "covid_us_2024")


def read(folder, name, **options):
    """The outbreak with its versions, and the dates of the versions that the hub's rounds had."""
    files = folder / name
    outbreak = spatial_sir.read_outbreak(
        files / "versions.csv.gz",
        files / "sites.csv",
        edges=files / "edges.csv",
        options=spatial_sir.ReadOptions(as_of_column="as_of", negatives="zero", **options),
    )
    return outbreak, list(pd.read_csv(files / "rounds.csv", parse_dates=["as_of"]).as_of)

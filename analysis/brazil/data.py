"""The Zika data: where the two files come from, and the made-up country that stands in for them.

The counts have no licence to redistribute, so they are fetched and never written to a table.
"""

import json
import os
import sys
import unicodedata
import warnings
from dataclasses import dataclass
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pooch
import rdata
from epiweeks import Week

from spatial_sir.model import Array, Model

DATA = Path(__file__).resolve().parents[2] / "data"
TIMEOUT_SECONDS = 5

# The paper's assumptions: the outbreak starts in the first week of 2015, 40 weeks before the
# window, with 100 infectious people in Maranhão, who recover at a rate of 1.2 a week.
SOURCE, INITIAL_INFECTIOUS, ETA = "Maranhão", 100, 1.2
LEAD, WEEKS = 40, 40

# From the authors' scripts, in the order of their states: an input to their analysis.
AUTHORS_RATES = (
    *(0.01968, 0.00560, 0.00721, 0.02370, 0.01917, 0.00480, 0.00055, 0.00180, 0.00548),
    *(0.00848, 0.04459, 0.00260, 0.00394, 0.01293, 0.00361, 0.00132, 0.00062, 0.00044),
    *(0.01386, 0.00548, 0.00201, 0.00886, 0.00219, 0.00028, 0.00108, 0.00100, 0.00801),
)


@dataclass(frozen=True)
class Download:
    name: str
    url: str
    sha256: str


DOWNLOADS = (
    Download(
        "zika Brazil.rdata",
        "https://raw.githubusercontent.com/jptrostle/SpatialSIRGPMC/"
        "e7099f850fbb2d386deb2dc9a52d9dfc66a6ee6d/Data/zika%20Brazil.rdata",
        "9140a0e1564a43337bec53da13d2335ec7bc8626f0445cbd334d7e2daf8b0c6b",
    ),
    Download(
        "ne_50m_admin_1_states_provinces.json",
        "https://raw.githubusercontent.com/martynafford/natural-earth-geojson/"
        "0b9a6ceb0a7032713abd9460ac1e995a9c60cd1e/50m/cultural/"
        "ne_50m_admin_1_states_provinces.json",
        "2b3db3da1147ebf777b01cb65f44ceaf7a04c1abdf042b4bc9d9e83bb209e6e6",
    ),
)


class UnavailableError(OSError):
    """A data file is neither on disk nor to be downloaded."""


@dataclass(frozen=True, eq=False)
class Country:
    """An outbreak, and what the analysis takes as known about it.

    Attributes:
        areas: One row per site, indexed by name: polygon, a short `code` and, for Brazil, `region`.
        weeks: The first day of each week of counts.
        counts: Reported cases, shape (week, site).
        model: Carries the given reporting rates: the authors', or the simulation's own.
        lead: Weeks from the start of the outbreak to the start of the counts.
    """

    synthetic: bool
    areas: gpd.GeoDataFrame
    weeks: pd.DatetimeIndex
    counts: Array
    model: Model
    lead: int

    @property
    def name(self) -> str:
        """The start of every output's name, so that made-up results never replace real ones."""
        return "synthetic" if self.synthetic else "zika"

    @property
    def sites(self) -> list[str]:
        return list(self.areas.index)

    @property
    def times(self) -> Array:
        """The ends of the reporting intervals, in weeks since the outbreak began."""
        return self.lead + np.arange(len(self.counts) + 1.0)


def fetch(download: Download) -> Path:
    """The path of a verified copy: in $SPATIAL_SIR_DATA, else in data/raw, else downloaded."""
    raw, named = DATA / "raw", os.environ.get("SPATIAL_SIR_DATA")
    for folder in [Path(named).expanduser(), raw] if named else [raw]:
        path = folder / download.name
        if path.is_file():
            if pooch.file_hash(str(path)) == download.sha256:
                return path
            print(f"Not using {path}: it is not the expected file (SHA-256).", file=sys.stderr)
    downloader = pooch.HTTPDownloader(timeout=TIMEOUT_SECONDS)
    try:
        return Path(
            pooch.retrieve(download.url, download.sha256, download.name, raw, None, downloader)
        )
    except (OSError, ValueError) as error:
        cause = "wrong SHA-256" if isinstance(error, ValueError) else type(error).__name__
        raise UnavailableError(
            f"Could not get '{download.name}' ({cause}).\n"
            f"  Download it from {download.url}\n"
            f"  and put it in {raw}, or in a folder named by SPATIAL_SIR_DATA.\n"
            f"  Its SHA-256 is {download.sha256}."
        ) from error


def read_brazil(counts_file: Path, map_file: Path) -> Country:
    """The paper's window, week 41 of 2015 to week 28 of 2016, in the 27 federal units."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Unknown encoding")  # The names are plain ASCII.
        saved = rdata.read_rda(counts_file)
    by_state = np.asarray(saved["zika_data"])  # (state, week, year)
    counts = by_state.transpose(2, 1, 0).reshape(-1, len(by_state))[LEAD : LEAD + WEEKS]

    areas = gpd.read_file(map_file).query("adm0_a3 == 'BRA'")
    areas.index = [
        unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        for name in areas["name"]
    ]
    areas = areas.loc[saved["states_names"]].set_index("name")
    areas = gpd.GeoDataFrame(
        {"region": saved["region_names"], "code": areas["postal"]},
        areas.index,
        geometry=areas.make_valid(),
    )

    model = Model(
        population=saved["gridpop"],
        adjacency=saved["Adj"],
        eta=ETA,
        covariates=saved["log_density"],
        reporting_rate=AUTHORS_RATES,
        source=areas.index.get_loc(SOURCE),
        initial_infectious=INITIAL_INFECTIOUS,
    )
    weeks = pd.date_range(Week(2015, LEAD + 1).startdate(), periods=WEEKS, freq="7D")
    return Country(False, areas, weeks, counts, model, LEAD)


def read_example() -> Country:
    """The made-up country, told the same things as the paper assumes for Brazil."""
    folder = DATA / "example"
    known = json.loads((folder / "truth.json").read_text(encoding="utf-8"))
    sites = pd.read_csv(folder / "sites.csv", index_col="site")
    rows = pd.read_csv(folder / "counts.csv", parse_dates=["time"])
    counts = rows.pivot(index="time", columns="site", values="count")[sites.index]
    a, b = map(sites.index.get_indexer, pd.read_csv(folder / "edges.csv").to_numpy().T)
    adjacency = np.zeros((len(sites), len(sites)))
    adjacency[a, b] = adjacency[b, a] = 1
    density = sites["log_density"]
    model = Model(
        population=sites["population"].to_numpy(),
        adjacency=adjacency,
        eta=known["eta"],
        covariates=((density - density.mean()) / density.std()).to_numpy(),
        reporting_rate=known["reporting_rate"],
        source=sites.index.get_loc(known["source"]),
        initial_infectious=known["initial_infectious"],
    )
    areas = gpd.read_file(folder / "areas.geojson").set_index("site").loc[sites.index, ["geometry"]]
    areas["code"] = areas.index.str[:3]
    by_week = np.array(counts, dtype=float, order="C")
    return Country(True, areas, counts.index, by_week, model, known["lead"])


def load() -> Country:
    """Brazil; or, after saying which files are lacking and how to get them, the made-up country."""
    paths = []
    for download in DOWNLOADS:
        try:
            paths.append(fetch(download))
        except UnavailableError as error:
            print(error, file=sys.stderr)
    if len(paths) == len(DOWNLOADS):
        return read_brazil(*paths)
    print("Analysing the SYNTHETIC outbreak in data/example in place of Zika.", file=sys.stderr)
    return read_example()

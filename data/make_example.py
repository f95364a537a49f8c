"""Write data/example: one simulated wave in a made-up country, and how a ministry reported it."""

import argparse
import json
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from spatial_sir.model import Model
from spatial_sir.process import report_counts, simulate
from spatial_sir.storage import atomic_path

SEED = 1
SITES = (
    *("Ambervale", "Brackmoor", "Corrowick", "Dunmarrow", "Eldermere", "Fennhollow"),
    *("Glimmerby", "Harrowfen", "Istrelle", "Junipool", "Kestermouth", "Lornhaven"),
)
THETA = {"beta0": 0.15, "beta1": 0.08, "phi": 0.05}  # Per week, for standardised log density.
ETA, REPORTING_RATE, NU = 1.0, 0.1, 4.0
INITIAL_INFECTIOUS = 100
FIRST_WEEK, LEAD, WEEKS = "2024-01-01", 4, 40
CENTRE = (-25.0, -2.0)  # Longitude and latitude of open ocean, where a degree is about 111 km.
BULLETINS = 18  # The ministry's files end after so many weeks. Each comes out on a Wednesday.
REPORTED_AFTER = (0.55, 0.3, 0.1, 0.05)  # The shares of a week's cases in each bulletin in turn.


def draw_areas(rng: np.random.Generator) -> gpd.GeoDataFrame:
    """The Voronoi cells of a jittered 4 x 3 grid of towns, cut by a wavy coast."""
    grid = np.stack(np.meshgrid(np.arange(4) - 1.5, np.arange(3) - 1.0), axis=-1).reshape(-1, 2)
    towns = CENTRE + 0.6 * (grid + rng.uniform(-0.35, 0.35, grid.shape))
    angle = np.linspace(0, 2 * np.pi, 72, endpoint=False)
    radius = 1 + sum(
        rng.uniform(0, 0.06) * np.cos(k * angle + rng.uniform(0, 7)) for k in range(3, 9)
    )
    coast = shapely.Polygon(CENTRE + radius[:, None] * np.c_[1.4 * np.cos(angle), np.sin(angle)])
    cells = shapely.voronoi_polygons(shapely.multipoints(towns), extend_to=coast, ordered=True)
    polygons = shapely.set_precision(shapely.intersection(shapely.get_parts(cells), coast), 1e-4)
    return gpd.GeoDataFrame({"site": SITES}, geometry=polygons, crs="EPSG:4326")


def ministry_files(
    counts: np.ndarray, sites: pd.DataFrame, areas: gpd.GeoDataFrame, rng: np.random.Generator
) -> dict[str, str]:
    """The tutorial's untidy files: the provinces, the last bulletin, and an archive of them all."""
    sundays = pd.date_range(FIRST_WEEK, periods=BULLETINS, freq="7D") + pd.Timedelta(days=6)
    # Some weeks' reports come in more slowly than others', everywhere at once.
    shares = rng.dirichlet(200 * np.array(REPORTED_AFTER), BULLETINS)
    so_far = rng.multinomial(counts[:BULLETINS], shares[:, None]).cumsum(axis=2)
    rows = [
        (site, sundays[week], sundays[week + age] + pd.Timedelta(days=3), so_far[week, i, age])
        for week in range(BULLETINS)
        for age in range(min(len(REPORTED_AFTER), BULLETINS - week))
        for i, site in enumerate(SITES)
    ]
    archive = pd.DataFrame(rows, columns=["Province", "Week ending", "Published", "Cases"])
    archive = archive.sort_values("Published", kind="stable")

    latest = archive.pivot_table("Cases", "Province", "Week ending", aggfunc="last")
    latest.loc["Total"] = latest.sum()
    latest = latest.rename(index=str.upper, columns=lambda day: f"w/e {day:%d/%m/%Y}")
    title = f"Weekly bulletin of {archive.Published.max():%d %B %Y} (made-up data)\n\n"
    bulletin = latest.replace(0, "-").to_csv(sep=";", lineterminator="\n")

    longitude = shapely.get_x(shapely.centroid(areas.geometry))
    provinces = {
        "Province": SITES,
        "Code": [f"{number:02}" for number in range(1, len(SITES) + 1)],
        "Region": np.where(longitude < CENTRE[0], "West", "East"),
        "Population": sites.population,
    }
    return {
        "bulletin.csv": title + bulletin,
        "archive.csv": archive.to_csv(index=False, lineterminator="\n"),
        "provinces.csv": pd.DataFrame(provinces).to_csv(index=False, lineterminator="\n"),
    }


def write_example(folder: Path) -> None:
    rng = np.random.default_rng(SEED)
    areas = draw_areas(rng)
    population = np.round(rng.lognormal(np.log(500_000), 0.8, len(SITES)), -2).astype(int)
    square_km = areas.to_crs("EPSG:6933").area.to_numpy() / 1e6
    log_density = np.log(population / square_km).round(3)
    adjacency = np.array([areas.touches(polygon) for polygon in areas.geometry])
    model = Model(
        population=population,
        adjacency=adjacency,
        eta=ETA,
        covariates=(log_density - log_density.mean()) / log_density.std(ddof=1),
        source=int(np.argmax(log_density)),
        initial_infectious=INITIAL_INFECTIOUS,
    )
    path = simulate(model, list(THETA.values()), LEAD + np.arange(WEEKS + 1.0), seed=rng)
    counts = report_counts(path.new_infections, REPORTING_RATE, NU, seed=rng)

    weeks = pd.date_range(FIRST_WEEK, periods=WEEKS, freq="7D")
    cells = pd.MultiIndex.from_product([SITES, weeks], names=["site", "time"])
    site_a, site_b = np.array(SITES)[np.argwhere(np.triu(adjacency)).T]
    tables = {
        "counts": pd.DataFrame({"count": counts.T.ravel()}, cells).reset_index(),
        "sites": pd.DataFrame(
            {"site": SITES, "population": population, "log_density": log_density}
        ),
        "edges": pd.DataFrame({"site_a": site_a, "site_b": site_b}),
    }
    truth = THETA | {
        "eta": ETA,
        "reporting_rate": REPORTING_RATE,
        "nu": NU,
        "source": SITES[model.source],
        "initial_infectious": INITIAL_INFECTIOUS,
        "start": str((weeks[0] - pd.Timedelta(weeks=LEAD)).date()),
        "lead": LEAD,
        "seed": SEED,
        "synthetic": True,
    }
    texts = {
        f"{name}.csv": t.to_csv(index=False, lineterminator="\n") for name, t in tables.items()
    }
    texts["areas.geojson"] = areas.to_json(drop_id=True) + "\n"
    texts["truth.json"] = json.dumps(truth, indent=2) + "\n"
    texts |= ministry_files(counts, tables["sites"], areas, rng)
    for name, text in texts.items():
        with atomic_path(folder / name) as partial:
            partial.write_bytes(text.encode())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).with_name("example"))
    write_example(parser.parse_args().out)

"""Kinds of file whose links or positions are easily misread, each in several real forms."""

import gzip
import json
import zipfile
from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
import shire
from numpy.testing import assert_allclose, assert_array_equal
from shire import CHAIN, CODES, EDGES, NAMES, SITES

from spatial_sir.readers import InputError
from spatial_sir.readers.read import read_map


@pytest.fixture
def read(tmp_path):
    return shire.reader(tmp_path)


def all_pairs(heading, yes, no, pairs=None):
    pairs = pairs or permutations(range(4), 2)
    rows = (f"{NAMES[a]},{NAMES[b]},{yes if CHAIN[a, b] else no}\n" for a, b in pairs)
    return f"from,to,{heading}\n" + "".join(rows)


def listed(header, row, between, names=NAMES):
    lists = [between.join(names[k] for k in np.flatnonzero(links)) for links in CHAIN]
    return "\n".join([header, *map(row.format, NAMES, lists, CODES)]).lstrip()


SAME = {
    "1 and 0": all_pairs("neighbour", 1, 0),
    "yes and no": all_pairs("shares_border", "Yes", "No", product(range(4), repeat=2)),
    "Y and N": all_pairs("contiguous", "Y", "N"),
    "sim and não": all_pairs("vizinho", "sim", "não"),
    "German Excel": all_pairs("benachbart", "WAHR", "FALSCH"),
    "ticks": all_pairs("adjacent", "x", ""),
    "logical weights": all_pairs("weight", "true", "false"),
    "some pairs": all_pairs("contig", 1, 0, [(0, 1), (1, 2), (2, 3), (0, 3)]),
    "a melted matrix": all_pairs("value", 1, 0, product(range(4), repeat=2)),
    "a matrix of ticks": shire.table(["", *NAMES], NAMES, np.where(CHAIN, "x", "")),
    "another yes and no": "a,b,by_sea\nAlder,Birch,no\nBirch,Cedar,yes\nCedar,Dunmore,no\n",
    "blank continuation": "district,neighbour\nBirch,Alder\n,Cedar\nDunmore,Cedar\n",
    "names and codes": "County Name|County GEOID|Neighbor Name|Neighbor GEOID|Length\n"
    "Birch, ZZ|07003|Alder, ZZ|07001|5\n||Cedar, ZZ|07005|9\nCedar, ZZ|07005|Dunmore, ZZ|07007|0\n",
    "names and codes, all known": "Alder,07001,Birch,07003\nBirch,07003,Cedar,07005\n"
    "Cedar,07005,Dunmore,07007\n",
    "lists first": listed("near,site", "{1},{0}", ";"),
    "each run opens with its own site": "Alder\t07001\tAlder\t07001\n\t\tBirch\t07003\n"
    "Cedar\t07005\tCedar\t07005\n\t\tBirch\t07003\n\t\tDunmore\t07007\n",
    "GWT with tabs": "0 4 shire code\n7001\t7003\t1\n7003\t7005\t1\n7005\t7007\t1\n",
    "semicolons": listed("site,neighbors", "{},{}", ";"),
    "bars": listed("municipio,vecinos", "{},{}", " | "),
    "spaces between codes": listed("site,adj", "{},{}", " ", CODES),
    "python lists": listed("site,nb", "{},\"['{}']\"", "', '"),
    "in the site table": listed("site,code,population,borders", '{0},{2},900,"{1}"', ", "),
    "unquoted": listed("site,neighbours", "{},{}", ","),
    "numbered columns": listed("site,neighbour1,neighbour2", "{},{}", ","),
    "networkx": listed("", "{} {}", " "),
    "old GAL": "4\nAlder 1\nBirch\nBirch 2\nAlder Cedar\n"
    "Cedar 2\nBirch Dunmore\nDunmore 1\nCedar\n",
    "compressed GAL": gzip.compress(
        b"0 4 m code\r\n7001 1\r\n7003\r\n7003 0\r\n\r\n7005 2\r\n7003 7007\r\n7007 0\r\n"
    ),
    "GWT": "0 4 shire code\n07001 07003   11.2\n07003 07005   9.75\n07005 07007   3\n",
    "INLA": "4\n7001 1 7003\n7003 2 7001 7005\n7005 2 7003 7007\n7007 1 7005\n",
    "a data frame of lists": pd.DataFrame(
        {"site": ["Birch", "Cedar"], "near": [["Alder", "Cedar"], ["Dunmore"]]}
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_other_forms_give_the_same_links(read, form):
    outbreak = read(edges=SAME[form])
    assert_array_equal(outbreak.adjacency.toarray(), CHAIN)
    assert not outbreak.directed


REFUSED = [
    (all_pairs("raja", "kyllä", "ei"), "'raja' may say which pairs are linked"),
    (all_pairs("separate", "FALSE", "TRUE"), "--weight-column separate"),
    (all_pairs("land_border", "Y", "N", [(0, 1), (0, 3)]), "--weight-column land_border"),
    (all_pairs("shared_km", 12.5, 0), "--weight-column shared_km"),
    ("0 4 m id\nAlder 2\nBirch\n", "line 2: in a GAL file, 'Alder' needs"),
    ("0 4 m id\nAlder 1\nBirch\n", "gives 4 sites, but 1 follow"),
    ("2\n0 1\n1\n1 1\n0\n", "row numbers"),
    ('site,neighbours\nBirch,"Alder, Cedar"\nCedar,"Birch, Dunmor"\n', "line 3: 'Dunmor' is not"),
    ("a,b\nAlder,Birch Creek\nBirch,Cedar\n", "'Birch Creek' is not a site"),
]


@pytest.mark.parametrize(("edges", "message"), REFUSED, ids=[m for _, m in REFUSED])
def test_doubtful_links_are_refused(read, edges, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        read(edges=edges)


def test_a_gal_file_names_its_column_of_the_site_table(read):
    sites = "site,population,OBJ\nAlder,900,4\nBirch,900,3\nCedar,900,2\nDunmore,900,1\n"
    outbreak = read(sites=sites, edges="0 4 shire OBJ\n1 0\n\n2 1\n4\n3 0\n\n4 1\n2\n")
    assert outbreak.tidy_edges().to_numpy().tolist() == [["Alder", "Cedar", 1]]


def test_the_third_column_of_a_gwt_file_is_used_if_asked_for(read):
    outbreak = read(edges=SAME["GWT"], weight_column="weight")
    assert list(outbreak.tidy_edges()["weight"]) == [11.2, 9.75, 3]


FLOWS = np.array([[0, 420, 0, 0], [180, 0, 950, 0], [0, 0, 0, 75], [0, 0, 260, 0]])  # from, to
TRIPS = [(NAMES[a], NAMES[b], FLOWS[a, b]) for a, b in np.argwhere(FLOWS)]


@pytest.mark.parametrize(
    "edges",
    [
        "origin,destination,weight\n" + "".join(f"{a},{b},{n}\n" for a, b, n in TRIPS),
        "to,from,weight\n" + "".join(f"{b},{a},{n}\n" for a, b, n in TRIPS),
        "weight,destino,origen\n" + "".join(f"{n},{b},{a}\n" for a, b, n in TRIPS),
        shire.table(["", *NAMES], NAMES, FLOWS),
        shire.table(["destination", *NAMES], NAMES, FLOWS.T),
        shire.table(["from/to", *NAMES], NAMES[::-1], np.where(FLOWS, FLOWS, "")[::-1]),
    ],
)
def test_flows_run_from_origin_to_destination(read, edges):
    outbreak = read(edges=edges)
    assert outbreak.directed
    assert_array_equal(outbreak.adjacency.toarray(), FLOWS.T)
    assert list(outbreak.tidy_edges().itertuples(index=False, name=None)) == TRIPS


def test_a_lopsided_matrix_of_ones_needs_the_flag(read):
    text = shire.table(["", *NAMES], NAMES, np.triu(CHAIN))
    with pytest.raises(InputError, match="--directed"):
        read(edges=text)
    assert_array_equal(read(edges=text, directed=True).adjacency.toarray(), np.tril(CHAIN))


def test_a_map_in_pieces_gets_a_note(read):
    notes = read(edges=EDGES.replace("Birch,Cedar\n", "")).describe()
    assert "2 unlinked groups" in notes and "2 sites with Cedar" in notes


def squares(gap=0.0, size=0.1, crs=4326):
    """The four sites in a row, with a gap in the middle, as a share of their width."""
    import geopandas
    from shapely import box

    shapes = [box((i + gap * (i > 1)) * size, 0, (i + 1) * size, size) for i in range(2)]
    shapes += [box((i + gap) * size, 0, (i + 1 + gap) * size, size) for i in (2, 3)]
    return geopandas.GeoDataFrame({"name": NAMES}, geometry=shapes, crs=crs)


@pytest.mark.parametrize(("size", "crs"), [(0.1, 4326), (10_000, 3857)])
@pytest.mark.parametrize(
    ("gap", "pairs", "note"),
    [(5e-4, 3, "hairline"), (0.01, 2, "nearly touch"), (0.2, 2, "unlinked groups")],
)
def test_a_gap_is_judged_by_the_size_of_the_areas(read, size, crs, gap, pairs, note):
    outbreak = read(edges=None, areas=squares(gap, size, crs))
    assert len(outbreak.tidy_edges()) == pairs
    assert note in outbreak.describe()


def test_a_gap_must_be_empty_to_be_bridged():
    import geopandas
    import shapely

    def pairs(shapes):
        names = [f"s{i}" for i in range(len(shapes))]
        areas = geopandas.GeoDataFrame({"name": names}, geometry=shapes)
        return read_map(pd.DataFrame({"site": names, "pop": 9}), areas=areas).adjacency.nnz // 2

    left, right = shapely.box(0, 0, 1, 1), shapely.box(1.0001, 0, 2, 1)
    assert pairs([left, right, shapely.box(0, 1, 2, 2), shapely.box(0, -1, 2, 0)]) == 5
    assert pairs([left, right, shapely.box(1, 0, 1.0001, 1)]) == 2
    # Voronoi cells have no gaps, but a very short border brings two other cells very close.
    points = shapely.multipoints(np.random.default_rng(0).random((1000, 2)))
    cells = shapely.clip_by_rect(shapely.get_parts(shapely.voronoi_polygons(points)), 0, 0, 1, 1)
    touching = shapely.STRtree(cells).query(cells, "dwithin", 1e-7).shape[1] - len(cells)
    assert pairs(cells) == touching // 2


def test_the_layer_of_the_sites_is_found_or_named(read, tmp_path):
    path, areas = tmp_path / "map.gpkg", squares(size=10_000, crs=3857)
    areas.set_geometry(areas.centroid).to_file(path, layer="towns")
    areas[:2].to_file(path, layer="west")
    areas.to_file(path, layer="districts")
    squares(0.5).to_file(path, layer="old")
    assert len(read(edges=None, areas=path).tidy_edges()) == 3
    assert len(read(edges=None, areas=path, layer="OLD").tidy_edges()) == 2
    with pytest.raises(InputError, match="--layer one of: towns, west, districts, old"):
        read(edges=None, areas=path, layer="new")


def test_positions_come_from_polygons_in_any_projection(read, tmp_path):
    expected = [[0.05 + 0.1 * i, 0.05] for i in range(4)]
    path = tmp_path / "map.geojson.gz"
    path.write_bytes(gzip.compress(squares().to_json().encode()))
    for areas in (path, squares().to_crs(3857), squares(crs=None)):
        assert_allclose(read(areas=areas).positions, expected, atol=1e-6)
    assert read(areas=squares(size=10_000, crs=None)).positions is None


def with_positions(second="-3.125;51.500"):
    places = ["-3.208;51.697", second, "0.125;52.250", "1.000;50.000"]
    return "site;population;Long;Lat\n" + "".join(map("{};9000;{}\n".format, NAMES, places))


def test_positions_can_stand_in_for_links(read, tmp_path):
    outbreak = read(sites=with_positions().replace(".", ","), edges=None, links_optional=True)
    assert_array_equal(outbreak.positions[1:3], [[-3.125, 51.5], [0.125, 52.25]])
    assert outbreak.adjacency.nnz == 0
    chart = read_map(tmp_path / "sites.csv", links_optional=True)
    assert_array_equal(chart.positions, outbreak.positions)
    assert "Islands" not in outbreak.describe()
    assert read(sites=SITES, edges=None, links_optional=True).positions is None


@pytest.mark.parametrize("bad", [";", "3°W;51°N", "312500;5150000", "-3.1;95"])
def test_bad_coordinates_get_a_note(read, bad):
    outbreak = read(sites=with_positions(bad))
    assert outbreak.positions is None
    assert "line 3" in outbreak.describe()


@pytest.mark.parametrize(
    "edges",
    [
        "focal,neighbor,weight\n" + "".join(f"{b},{a},{n}\n" for a, b, n in TRIPS),
        "neighbor,focal,weight\n" + "".join(f"{a},{b},{n}\n" for a, b, n in TRIPS),
        ",focal,neighbor,weight\n" + "".join(f"{n},{b},{a},{n}\n" for a, b, n in TRIPS),
        "0 4 shire site\n" + "".join(f"{b} {a} {n}\n" for a, b, n in TRIPS),
        shire.table(["focal", *NAMES], NAMES, FLOWS.T),
    ],
)
def test_in_spatial_weights_the_focal_site_receives(read, edges):
    options = {"weight_column": "weight"} if edges.startswith("0") else {}
    assert_array_equal(read(edges=edges, **options).adjacency.toarray(), FLOWS.T)


@pytest.mark.parametrize(
    ("name", "inside", "suffix"),
    [
        ("a.zip", "map/", "shp"),
        ("A.ZIP", "", "shp"),
        ("a b.Zip", "x/y z/", "shp"),
        ("a.zip", "m/", "gpkg"),
    ],
)
def test_a_map_is_found_anywhere_in_a_zip(read, tmp_path, name, inside, suffix):
    squares().to_file(tmp_path / f"districts.{suffix}")
    squares().dissolve().to_file(tmp_path / f"country.{suffix}")
    parts = sorted([*tmp_path.glob("districts.*"), *tmp_path.glob("country.*")])
    with zipfile.ZipFile(tmp_path / name, "w") as archive:
        archive.writestr(f"__MACOSX/._districts.{suffix}", "x")
        for part in parts:
            archive.write(part, inside + part.name)
    assert_array_equal(read(edges=None, areas=tmp_path / name).adjacency.toarray(), CHAIN)


def with_ids(path, ids, key="fid"):
    """The squares with no field of labels, but with these as their features' own ids."""
    areas = squares().drop(columns="name")
    if path.suffix == ".gpkg":
        areas.assign(**{key: ids}).to_file(path, FID=key)
    else:
        features = json.loads(areas.to_json())["features"]
        features = [feature | {"id": id} for feature, id in zip(features, ids, strict=True)]
        path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def test_the_features_own_ids_can_name_the_sites(read, tmp_path):
    codes = [int(code) for code in CODES]
    for name, ids, key in [
        ("a.gpkg", codes, "geoid"),
        ("b.gpkg", codes, "fid"),
        ("c.json", codes, ""),
        ("d.geojson", CODES, ""),
    ]:
        areas = with_ids(tmp_path / name, ids, key)
        assert_array_equal(read(edges=None, areas=areas).adjacency.toarray(), CHAIN)


def test_ids_that_only_count_the_polygons_need_the_users_word(read, tmp_path):
    sites = "site,code,population\n" + "".join(map("{},{},900\n".format, NAMES, [2, 4, 1, 3]))
    areas = with_ids(tmp_path / "a.gpkg", [1, 2, 3, 4])
    with pytest.raises(InputError, match="--polygon-column fid"):
        read(sites=sites, edges=None, areas=areas)
    asked = read(sites=sites, edges=None, areas=areas, polygon_column="fid")
    named = read(sites=sites, edges=None, areas=with_ids(tmp_path / "b.gpkg", [1, 2, 3, 4], "code"))
    for outbreak in (asked, named):
        assert_array_equal(outbreak.adjacency.toarray(), CHAIN[[1, 3, 0, 2]][:, [1, 3, 0, 2]])

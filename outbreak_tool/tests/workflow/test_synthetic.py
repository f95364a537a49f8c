"""`spatial-sir simulate`: what it draws, and that its files read back as they were meant."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest

from spatial_sir import read_outbreak
from spatial_sir.cli import main
from spatial_sir.flags import parser
from spatial_sir.gravity import Gravity
from spatial_sir.model import Model, lattice
from spatial_sir.process import report_counts, simulate

SITES = "site,population,lon,lat\nA,9000,10,50\nB,4000,10.5,50\nC,6000,11,50.25\n"


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    """Simulate; give the outbreak as read back, the truth, and the printed fit's arguments."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "map.csv").write_text(SITES)

    def simulated(flags):
        assert main(["simulate", "--out", "out", *flags.split()]) == 0
        command = parser().parse_args(shlex.split(capsys.readouterr().out.splitlines()[-1])[1:])
        outbreak = read_outbreak("out/counts.csv", "out/sites.csv", edges="out/edges.csv")
        return outbreak, json.loads((tmp_path / "out" / "truth.json").read_text()), command

    return simulated


def test_the_counts_are_the_simulators_under_a_latent_period_and_changes(run):
    changes = "--change 2024-02-12:0.8 --change 4:0.5"
    outbreak, truth, command = run(f"--steps 9 --latent-period 3.5d {changes} --seed 4")
    model = Model(
        population=np.full(12, 200_000), adjacency=lattice(3, 4), eta=1, latent_period=0.5
    )
    rng, factors = np.random.default_rng(4), [1, 1, 1, 0.5, 0.5, 0.5, 0.8]
    path = simulate(model, (1.3, 0.05), range(10), seed=rng, transmission=factors)
    expected = report_counts(path.new_infections, 0.2, 3, seed=rng)
    np.testing.assert_array_equal(outbreak.counts, expected)
    assert truth["latent_period"] == 0.5 and command.latent_period == "3.5d"
    assert truth["changes"] == [
        {"from": "2024-01-22", "factor": 0.5},
        {"from": "2024-02-12", "factor": 0.8},
    ]


def test_a_change_takes_effect_on_its_day_within_an_interval(run):
    flags = "--initial-infectious 20000 --reporting-rate 1 --nu 1.001 --beta 1.12 --phi 0 --steps 3"
    cases = run(f"{flags} --change 2024-01-10:0")[0].counts.sum(axis=1)
    assert cases[1] / cases[0] == pytest.approx(2 / 7, rel=0.15) and cases[2] == 0


@pytest.mark.parametrize(("source", "reached"), [("A", "ABC"), ("B", "BC"), ("C", "C")])
def test_one_way_links_carry_infection_one_way_and_read_back(run, tmp_path, source, reached):
    (tmp_path / "links.csv").write_text("from,to\nA,B\nB,C\n")
    flags = f"--sites map.csv --edges links.csv --directed --zero - --beta 2 --source {source}"
    outbreak, truth, command = run(flags)
    assert "".join(np.compress(outbreak.counts.any(axis=0), outbreak.sites)) == reached
    assert outbreak.adjacency.toarray().tolist() == [[0, 0, 0], [1, 0, 0], [0, 1, 0]]
    assert outbreak.positions.tolist() == [[10, 50], [10.5, 50], [11, 50.25]]
    assert truth["directed"] and command.directed


@pytest.mark.parametrize("chart", ["", "--sites map.csv"])
def test_gravity_needs_no_edges_and_its_links_follow_from_the_written_sites(run, chart):
    outbreak, truth, command = run(f"{chart} --coupling gravity --gravity-power 1.5 --steps 12")
    expected = Gravity(outbreak.positions, outbreak.population).adjacency(1.5)
    np.testing.assert_allclose(outbreak.adjacency.toarray(), expected.toarray(), rtol=1e-12)
    assert outbreak.counts.any(axis=0).all()
    assert (truth["gravity_power"], command.coupling, command.edges) == (1.5, "gravity", None)


def test_a_layer_of_polygons_gives_the_links_and_the_positions(run, tmp_path):
    import geopandas
    from shapely import box

    pd.read_csv("map.csv")[["site", "population"]].to_csv("map.csv", index=False)
    for layer, wests in [("old", [0, 1, 2]), ("new", [1, 0, 2])]:
        squares = [box(west, 0, west + 1, 1) for west in wests]
        areas = geopandas.GeoDataFrame({"site": list("ABC")}, geometry=squares, crs=4326)
        areas.to_file("areas.gpkg", layer=layer)
    outbreak, *_ = run("--sites map.csv --areas areas.gpkg --layer new --steps 3")
    assert outbreak.adjacency.toarray()[0].tolist() == [0, 1, 1]
    np.testing.assert_allclose(outbreak.positions[:, 0], [1.5, 0.5, 2.5])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--change 0.5", "write WHEN:FACTOR"),
        ("--change 5:half", "write WHEN:FACTOR"),
        ("--change 5:-1", "the factor must be"),
        ("--change 5:nan", "the factor must be"),
        ("--change 31:1", "from 1 to 30"),
        ("--change soon:1", "--change soon:1"),
        ("--change 2023-12-31:1", "from 2024-01-01 to 2024-07-28"),
        ("--change 2:1 --change 2024-01-08:2", "already has a change"),
        ("--latent-period 3", "--latent-period: 3 needs a unit"),
        ("--gravity-power 2", "needs --coupling gravity"),
        ("--coupling gravity --gravity-power -1", "--gravity-power must be"),
        ("--coupling gravity --sites sites.csv --edges edges.csv", "drop --edges"),
        ("--coupling gravity --sites sites.csv", "longitude and latitude"),
        ("--sites sites.csv", "A map needs"),
    ],
)
def test_bad_settings_are_named_and_nothing_is_written(
    tmp_path, monkeypatch, capsys, flags, message
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sites.csv").write_text("site,population\nA,900\nB,400\n")
    assert main(["simulate", "--out", "out", *flags.split()]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_a_delay_moves_the_cases_later_and_weekdays_share_them_out(run):
    flags = "--interval 1d --steps 140 --infectious-period 3d --beta 0.6 --nu 1.01"
    prompt, _, _ = run(flags)
    late, truth, command = run(f"{flags} --delay 6d")
    uneven, _, _ = run(f"{flags} --weekdays 2,2,2,2,2,1,0")
    days = [np.average(range(140), weights=each.counts.sum(axis=1)) for each in (prompt, late)]
    assert days[1] - days[0] == pytest.approx(6, abs=0.15)
    assert truth["delay"] == 6 and command.delay == "6d"
    by_weekday = [each.counts.reshape(20, 7, -1).sum(axis=(0, 2)) for each in (uneven, prompt)]
    expected = np.array([2, 2, 2, 2, 2, 1, 0]) * 7 / 11
    np.testing.assert_allclose(by_weekday[0] / by_weekday[1], expected, atol=0.04)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--delay 40w", "longer than the series"),
        ("--weekdays 1,1,1,1,1,1,1", "Add --interval 1d"),
        ("--interval 1d --weekdays 1,1,x", "seven factors"),
    ],
)
def test_reporting_that_cannot_be_simulated_is_refused(tmp_path, capsys, flags, message):
    assert main(["simulate", "--out", str(tmp_path), *flags.split()]) != 0
    assert message in capsys.readouterr().err

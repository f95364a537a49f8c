"""`project`: its process against the exact simulator, its state, its scenarios and its files."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd
import pytest
from by_hand import stored_fit
from hypothesis import given
from hypothesis import strategies as st
from layouts import PROJECTION, assert_layouts
from made_up import RATE, made_up
from numpy.testing import assert_allclose, assert_array_equal
from random_maps import RandomMap, as_outbreak
from scipy import stats
from test_cli import Page, contents, run, table

import spatial_sir
from spatial_sir import InputError, ReadOptions
from spatial_sir.model import Model, lattice
from spatial_sir.process import simulate
from spatial_sir.readers.scenarios import read_scenarios
from spatial_sir.workflow.fitting import assess
from spatial_sir.workflow.projections import quantiles
from spatial_sir.workflow.projections.outcomes import Comparison
from spatial_sir.workflow.projections.process import reported_cases
from spatial_sir.workflow.results.state import last_state
from spatial_sir.workflow.results.stored import Stored

HEADER = "scenario,from,site,change,value\n"
PEOPLE = np.array([6000.0, 3000, 9000])
# Four weeks of counts, so that a projection starts on 2024-01-29.
OUTBREAK = replace(
    as_outbreak(RandomMap(PEOPLE, lattice(1, 3), None), np.ones((4, 3))),
    sites=("Alder", "São Luís", "=<script>"),
    groups=("North", "North", "South"),
)
SEEDED = np.array([60, 0, 0])


@pytest.fixture
def read(tmp_path):
    def read(text, outbreak=OUTBREAK, **options):
        (tmp_path / "s.csv").write_text(text, "utf-8")
        return read_scenarios(tmp_path / "s.csv", outbreak, 12, ReadOptions(**options))

    return read


@pytest.fixture
def paths(read):
    def paths(rows="", size=200, steps=12, **state):
        """Counts (path, step, site) under one scenario's rows."""
        changes = read(HEADER + rows)[0]["a"] if rows else []
        state = stored_fit(OUTBREAK, 1, **{"infectious": SEEDED} | state).state
        counts = reported_cases(state, OUTBREAK, changes, np.zeros(size, int), seed=0)
        return np.array(list(islice(counts, steps))).transpose(2, 0, 1)

    return paths


@given(st.integers(0, 3000), st.floats(0, 1))
def test_a_binomial_quantile_is_scipys(trials, chance):
    chance, z = round(chance, 6), np.linspace(-3.1, 3, 40)
    ours = quantiles.binomial(np.full(40, float(trials)), np.full(40, chance), z)
    exact = trials * chance * (1 - chance) < quantiles.SMALL_VARIANCE
    assert_allclose(ours, stats.binom.ppf(stats.norm.cdf(z), trials, chance), atol=1 - exact)


@pytest.mark.parametrize(("mean", "ratio"), [(0.2, 3), (4, 1), (30, 100), (5000, 20)])
def test_reported_counts_are_negative_binomial(mean, ratio):
    size, rng = 20_000, np.random.default_rng(0)
    counts = quantiles.negative_binomial(np.full(size, mean), np.full(size, mean * ratio), rng)
    law = stats.nbinom(mean / (ratio - 1), 1 / ratio) if ratio > 1 else stats.poisson(mean)
    grid = law.ppf(np.linspace(0.02, 0.98, 25))
    assert_allclose((counts[:, None] <= grid).mean(axis=0), law.cdf(grid), atol=1.95 / size**0.5)


@pytest.mark.parametrize("latent", [0.0, 0.5])
def test_the_leaps_follow_the_exact_simulator_through_a_change(paths, latent):
    model = Model(
        population=PEOPLE,
        adjacency=OUTBREAK.adjacency,
        eta=1,
        latent_period=latent,
        initial_infectious=SEEDED[0],
    )
    rng, size, factors = np.random.default_rng(0), 600, [[1, 1, 1]] * 4 + [[0.6, 1, 1]]
    exact = rng.poisson(
        [
            simulate(
                model, (1.8, 0.1), np.arange(13), seed=rng, transmission=factors
            ).new_infections
            for _ in range(size)
        ]
    )
    rates = {"beta": 1.8, "phi": 0.1, "latent_period": latent}
    ours = paths("a,2024-02-26,Alder,transmission,0.6", size, **rates)
    error = np.sqrt((exact.var(axis=0) + ours.var(axis=0)) / size)
    assert np.all(np.abs(ours.mean(0) - exact.mean(0)) < 4 * error + 0.01 * exact.mean(0))
    # The first state is Poisson about its mean, where the simulator's is exact.
    assert 0.9 < np.median(ours.std(axis=0) / exact.std(axis=0)) < 1.25


def test_scenarios_are_the_same_until_a_change_and_its_delay(paths):
    unchanged, row = paths(nu=3), "a,2024-02-12,,transmission,"
    assert_array_equal(paths(row + "1", nu=3), unchanged)
    for delay in (0, 2):
        differs = (paths(row + "0.5", nu=3, delay=delay) != unchanged).any(axis=(0, 2))
        assert differs.argmax() == 2 + delay
    total, cut = (counts.sum(axis=(1, 2)) for counts in (unchanged, paths(row + "0.98", nu=3)))
    assert (total - cut).std() < 0.25 * np.hypot(total.std(), cut.std())


def test_a_cordon_stops_spread_both_ways_until_it_is_lifted(paths):
    leaky = {"mixing": 0.2, "beta": 2}
    assert not paths("a,2024-01-29,Alder,spread,0", **leaky)[..., 1:].any()
    inward = paths("a,2024-01-29,São Luís,spread,0", imports=1e-4, **leaky)
    assert not inward[..., 1].any() and inward[..., 2].any()
    lifted = paths("a,2024-01-29,,spread,0\na,2024-02-19,,spread,1", **leaky)
    assert lifted[..., 1:].any(axis=(0, 2)).argmax() == 3
    halved = paths("a,2024-01-29,,spread,0.5", **leaky)
    assert_array_equal(halved, paths(phi=0.025, mixing=0.1, beta=2))


def test_immunising_gives_the_final_size_of_theory(paths):
    rows = "a,2024-01-29,Alder,immunised,0.25\na,2024-01-29,,immunised,1"
    totals = paths(rows, steps=25, beta=2.4).sum(axis=1)
    at_risk, size = 0.75 * (PEOPLE[0] - SEEDED[0]), PEOPLE[0]
    for _ in range(100):
        size = at_risk * -np.expm1(-2.4 * (size + SEEDED[0]) / PEOPLE[0])
    assert totals[:, 0].mean() == pytest.approx(size, rel=0.015) and not totals[:, 1:].any()


def test_waning_keeps_it_going_and_weekdays_repeat(paths):
    cycle = np.array([[1.5], [0.5]]) * np.ones(3)
    late = paths(size=50, steps=60, beta=2, phi=0, waning=0.1, cycle=cycle)[:, -20:, 0].mean(0)
    # At equilibrium half are susceptible, and a tenth of the immune replace those infected.
    assert late.mean() == pytest.approx(PEOPLE[0] / 2 * 0.1 / 1.05, rel=0.1)
    assert late[::2].mean() / late[1::2].mean() == pytest.approx(3, rel=0.05)


@pytest.mark.parametrize(("latent", "delay"), [(0, 0), (0.6, 0), (1, 1.4)])
def test_the_last_state_is_that_of_steady_growth(latent, delay):
    result, r, t = made_up(3, 12), 0.3, np.arange(1, 13)[:, None]
    rate = np.ones((40, 1, 3)) * 1e4 * np.exp(r * t)  # of infection, at each interval's end
    new, ill = rate * -np.expm1(-r) / r, rate / (1 + r * latent)
    fitted = 1.2 * RATE * new * np.exp(-r * delay)
    fitted[:, -1] *= 0.5  # a holiday
    reporting = replace(result.surveillance.reporting, delay=delay)
    state = last_state(
        replace(
            result,
            model=replace(result.model, latent_period=latent),
            surveillance=replace(result.surveillance, reporting=reporting),
            track=replace(result.track, infections=new, infectious=ill / (1 + r), fitted=fitted),
        )
    )
    ill = ill[:, -1] * np.exp(-r * delay)
    assert_allclose(state.infectious, ill / (1 + r), rtol=0.01)
    assert_allclose(state.exposed, ill * latent, rtol=0.01)
    assert_allclose(state.reported, 1.2 * RATE, rtol=0.001)


def test_failed_draws_are_left_out_and_counted():
    result = made_up(3, 12)
    result = replace(result, track=replace(result.track, failed=np.arange(40) < 3))
    fit = assess(result.outbreak, result, 0)
    assert_allclose(fit._stored.state.phi, result.draws("phi")[3:], rtol=1e-6)
    assert "failed for 3 draws" in " ".join(spatial_sir.project(fit, steps=1).notes)


def test_a_reporting_rate_that_dominates_is_named():
    def cautions(reported, **others):
        stored = stored_fit(OUTBREAK, 50, reported=reported[:, None], beta=2)
        return " ".join(Comparison(replace(stored, **others), {"unchanged": []}, 3, 0).cautions())

    wide, narrow = np.geomspace(0.02, 0.8, 50), np.linspace(0.2, 0.201, 50)
    assert "dominates" in cautions(wide) and "dominates" not in cautions(narrow)
    assert "still be rising" in cautions(narrow)
    assert "rate that was given" in cautions(narrow, rate_given=True)
    assert "but not its SD" in cautions(narrow, generation_given=True)
    assert cautions(narrow, doubt="It misfits.").startswith("Do not rely")


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "a,2024-02-15,São Luís,spread,0.25",
        "Value;Change;District;Start date;Scenario\n0,25;Spread;SAO LUIS;15.02.2024;a\n;;;;",
        "Plans for March\n\n" + HEADER + "a,15 Feb 2024,são luís,spread,25%\n" * 2,
    ],
)
def test_a_scenario_is_read_as_people_type_it(read, text):
    (change,) = read(text)[0]["a"]
    assert change.start == pytest.approx(17 / 7) and list(change.sites) == [1]
    assert (change.kind, change.value) == ("spread", 0.25)


def test_groups_weeks_months_and_steps(read):
    scenarios, notes = read(HEADER + "A,2024-W07,north,spread,2\n,2024-W04,all,Immunized,0.1")
    assert [(c.start, list(c.sites)) for c in scenarios["A"]] == [(-1, [0, 1, 2]), (2, [0, 1])]
    assert "2024-01-29 is used" in notes[-1]
    steps = replace(OUTBREAK, times=pd.Index([5, 6, 7, 8]), interval_days=None)
    assert read(HEADER + "a,11,,spread,0", steps)[0]["a"][0].start == 2
    months = pd.date_range("2024-01", periods=4, freq="MS")
    monthly = replace(OUTBREAK, times=months, interval_days=365.25 / 12)
    assert read(HEADER + "a,2024-06,,spread,0", monthly)[0]["a"][0].start == 1
    assert read(HEADER + "a,05/02/2024,,spread,0", date_order="dmy")[0]["a"][0].start == 1


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("", "no row below"),
        ("a,2024-02-05,Aldre,spread,0", "line 2, column 'site'.*nearest is 'Alder'"),
        ("a,2024-02-05,,contacts,0", "column 'change'.*transmission, spread or immunised"),
        ("a,2024-02-05,,immunised,30", "write 0.3"),
        ("a,2024-02-05,,transmission,-30%", "write 0.7"),
        ("a,2024-02-05,,transmission,NA", "not a factor"),
        ("a,,,transmission,0.5", "column 'from': the cell is empty"),
        ("a,2023-02-05,,spread,0", "in the past.*2024-01-29 or later"),
        ("a,3,,spread,0", "not a date.*starts at 2024-01-29"),
        ("a,05/02/2024,,spread,0", "--date-order"),
        ("a,2024-07,,spread,0", "If it is a week"),
        ("Unchanged,2024-02-05,,spread,0", "always there"),
        ("a,2024-02-05,,spread,0\nA,2024-02-05,,spread,1", "line 3.*Keep one"),
    ],
)
def test_a_bad_scenario_is_refused_with_its_place_and_remedy(read, rows, message):
    with pytest.raises(InputError, match=message):
        read(HEADER + rows)


def test_an_unknown_column_is_not_taken_for_all_sites(read):
    with pytest.raises(InputError, match="no single column is called 'site'"):
        read("scenario,from,parish,change,value\na,2024-02-05,Alder,spread,0")


def test_the_command_writes_its_tables_and_page(tmp_path):
    stored_fit(OUTBREAK, beta=2.5).write(tmp_path / "state.npz")
    (tmp_path / "s.csv").write_text(HEADER + "<b>$\\a{,2024-02-05,=<script>,transmission,0.3")
    words = "project", tmp_path, "--steps", 12, "--scenarios", tmp_path / "s.csv", "--out"
    status, out, _ = run(*words, tmp_path / "a", "--title", "Plans")
    assert status == 0 and "transmission at =<script> is 0.3 times" in out
    assert_layouts(tmp_path / "a", PROJECTION)
    page = Page(tmp_path / "a" / "report.html")
    assert "script" not in page.tags and {"<b>$\\a{", "Plans"} <= set(page.text)

    outcomes = table(tmp_path / "a" / "outcomes.csv").set_index(["scenario", "site", "quantity"])
    unchanged, cut = (outcomes["median"][name] for name in ("unchanged", "<b>$\\a{"))
    curve = table(tmp_path / "a" / "projection.csv").query("scenario == 'unchanged' and site == ''")
    assert curve.time.iloc[0] == "2024-01-29" and unchanged["", "averted"] == 0
    assert curve["median"].argmax() + 1 == unchanged["", "steps_to_peak"]
    assert cut["", "averted"] == pytest.approx(unchanged["", "total"] - cut["", "total"], rel=0.02)
    assert cut["'=<script>", "averted"] > 0.9 * cut["", "averted"]


def test_a_folder_projects_as_its_fit_does(tmp_path):
    result = made_up(4, 10)
    fit = assess(result.outbreak, result, 0)
    fit._stored.write(tmp_path / "state.npz")
    ours, theirs = (spatial_sir.project(source, steps=2) for source in (fit, tmp_path))
    pd.testing.assert_frame_equal(ours.projection, theirs.projection)
    assert (Stored.read(tmp_path).outbreak.adjacency != result.model.adjacency).nnz == 0


def test_a_folder_that_cannot_be_used_says_why(tmp_path):
    def refusal(out=tmp_path / "out"):
        status, _, message = run("project", tmp_path, "--steps", 3, "--out", out)
        assert status == 2
        return message

    assert "holds no fit" in refusal()
    (tmp_path / "posterior.nc").touch()
    assert "earlier releases did not write. Fit again" in refusal()
    for arrays, message in (([2], "format version 2"), ([1], "damaged"), ([{}], "damaged")):
        np.savez(tmp_path / "state.npz", format_version=arrays[0])
        assert message in refusal()
    stored_fit(OUTBREAK).write(tmp_path / "state.npz")
    before = contents(tmp_path)
    assert "would be replaced" in refusal(out=tmp_path) and contents(tmp_path) == before
    (tmp_path / "state.npz").write_bytes(before["state.npz"][:-300])
    assert "damaged" in refusal()

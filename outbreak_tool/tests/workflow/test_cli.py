"""The command as a user runs it: simulate, check and fit, on good input and on bad."""

import base64
import csv
import json
import os
import shlex
import shutil
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from html.parser import HTMLParser
from io import StringIO
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from layouts import COLUMNS, FIT, SIMULATION, assert_layouts
from locations import ROOT

from spatial_sir.cli import main
from spatial_sir.inference import Posterior
from spatial_sir.readers import MAX_SITES, MAX_STEPS

EXAMPLE = ROOT / "data" / "example"
NAMES = ["<script>alert(1)</script>", r"$\frac{a$ & b", "=1+1", "São Luís", "NA", "066"]
GUARDED = [f"'{name}" if name.startswith("=") else name for name in NAMES]
LINKS = [(0, 1), (1, 2), (1, 3), (2, 3), (3, 4), (4, 5)]
TRUTH = {"beta": 1.35, "phi": 0.08, "nu": 3.0, "reporting_rate": 0.3}


def run(*arguments):
    """The exit status, the standard output and the standard error."""
    with redirect_stdout(StringIO()) as out, redirect_stderr(StringIO()) as errors:
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
    return status, out.getvalue(), errors.getvalue()


def inputs(folder):
    return folder / "counts.csv", "--sites", folder / "sites.csv", "--edges", folder / "edges.csv"


def fit(folder, out, *flags):
    return run("fit", *inputs(folder), "--infectious-period", "7d", "--out", out, *flags)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def table(path):
    return pd.read_csv(path, dtype={"site": str, "location": str}, keep_default_na=False)


class Page(HTMLParser):
    """A report's tags, its text, its links, and the text within its figures."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.links, self.drawn = set(), [], [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]
        if tag == "img":
            svg = base64.b64decode(dict(attributes)["src"].partition(",")[2])
            self.drawn += ElementTree.fromstring(svg).itertext()

    def handle_data(self, data):
        self.text.append(data)


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    """An outbreak on an irregular graph with awkward names, and the command said to fit it."""
    given, folder = tmp_path_factory.mktemp("map"), tmp_path_factory.mktemp("simulated data")
    sites = {"site": NAMES, "population": [90_000, 200_000, 60_000, 150_000, 40_000, 120_000]}
    pd.DataFrame(sites).to_csv(given / "sites.csv", index=False)
    edges = pd.DataFrame(np.array(NAMES)[np.array(LINKS)], columns=["site_a", "site_b"])
    edges.to_csv(given / "edges.csv", index=False)
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in TRUTH.items()]
    status, out, _ = run("simulate", *inputs(given)[1:], *flags, "--source==1+1", "--out", folder)
    assert status == 0
    return folder, shlex.split(out.splitlines()[-1])[1:]


@pytest.fixture(scope="module")
def data(simulated):
    return simulated[0]


@pytest.fixture(scope="module")
def printed(simulated):
    status, out, errors = run(*simulated[1], "--forecast", 3)
    assert status == 0
    return out, errors


@pytest.fixture(scope="module")
def results(data, printed):
    return data / "fit"


@pytest.fixture
def earlier(results, tmp_path):
    return Path(shutil.copytree(results, tmp_path / "résultats"))


def assert_recovers(folder, truth):
    summary = pd.read_csv(folder / "summary.csv", index_col="parameter")
    assert list(summary.columns[:4]) == ["mean", "sd", "lower95", "upper95"]
    for name, value in truth.items():
        mean, sd = summary.loc[name, ["mean", "sd"]]
        assert abs(mean - value) < 3.5 * sd < value, name


def test_fit_recovers_what_was_simulated(results):
    assert_recovers(results, TRUTH)
    by_site = table(results / "by_site.csv").set_index("site")
    assert by_site.source_probability.idxmax() == "'=1+1"


def test_the_files_keep_their_released_layouts(data, results):
    assert_layouts(data, SIMULATION)
    assert_layouts(results, [*FIT, "forecast.csv"])


def test_the_emulator_recovers_what_was_simulated(data, tmp_path):
    known = "--reporting-rate", 0.3, "--start", "2024-01-01", "--initial-infectious", 100
    flags = "--method", "emulator", "--forecast", 1, "--until", "2024-04-15"
    status, out, _ = fit(data, tmp_path, *known, *flags)
    assert status == 0 and "The sampler converged" in out
    assert_recovers(tmp_path, {name: TRUTH[name] for name in ("beta", "phi", "nu")})
    assert len(table(tmp_path / "forecast.csv")) == 23 * len(NAMES)
    assert_layouts(tmp_path, [*FIT, "forecast.csv"])


def test_fit_prints_the_check_then_progress_then_one_verdict(data, printed):
    out, errors = printed
    assert out.startswith(run("check", *inputs(data))[1])
    assert "Fitting" in errors
    assert out.count("Verdict:") == 1 and "no check found a fault" in out


def test_the_example_fits_with_polygons_and_a_covariate(tmp_path):
    files = *inputs(EXAMPLE)[:3], "--areas", EXAMPLE / "areas.geojson"
    flags = "--covariate", "log_density", "--infectious-period", "7d", "--quiet"
    status, _, errors = run("fit", *files, *flags, "--out", tmp_path)
    assert (status, errors) == (0, "")
    truth = json.loads((EXAMPLE / "truth.json").read_text())
    assert_recovers(tmp_path, {n: truth[n] for n in ("beta0", "beta1", "phi", "reporting_rate")})
    assert "Cases per 100,000" in Page(tmp_path / "report.html").text


def test_forecasts_are_in_the_hubs_layout(results):
    forecast = table(results / "forecast.csv")
    header = (
        "reference_date target horizon target_end_date location output_type output_type_id value"
    )
    assert list(forecast.columns) == header.split()
    # The thirtieth week from Monday 2024-01-01 ends on Sunday 2024-07-28.
    assert set(forecast.reference_date) == {"2024-07-28"}
    ends = dict(zip(forecast.horizon, forecast.target_end_date, strict=True))
    assert ends == {1: "2024-08-04", 2: "2024-08-11", 3: "2024-08-18"}
    values = forecast.pivot(index=["location", "horizon"], columns="output_type_id", values="value")
    assert values.shape == (3 * len(NAMES), 23)
    assert (np.diff(values, axis=1, prepend=0) >= 0).all()
    assert (values[0.99] > values[0.01]).any()


def test_the_posterior_opens_in_arviz_and_names_the_sites(results):
    import arviz

    opened = arviz.from_netcdf(results / "posterior.nc")
    assert list(opened.posterior["site"].values) == NAMES
    assert NAMES[int(opened.posterior["source"].median())] == "=1+1"
    assert opened.constant_data["count"].sum() == table(results / "by_site.csv").cases.sum()
    beta = pd.read_csv(results / "summary.csv", index_col=0).loc["beta", "mean"]
    assert float(opened.posterior["beta"].mean()) == pytest.approx(beta)
    assert Posterior.load(results / "posterior.nc").draws["beta"].mean() == pytest.approx(beta)


def test_the_report_is_self_contained_and_names_stay_text(results):
    page = Page(results / "report.html")
    assert not page.tags & {"link", "iframe"}
    assert (results / "report.html").read_text("utf-8").count("<script") == 1  # the table's own
    assert page.links and all(link.startswith(("data:", "#")) for link in page.links)
    assert set(NAMES) <= set(page.text)
    assert set(NAMES) <= set(page.drawn)


def test_no_cell_written_is_a_formula(data, results):
    for path in (*data.glob("*.csv"), *results.glob("*.csv")):
        with path.open(encoding="utf-8", newline="") as file:
            assert not [cell for row in csv.reader(file) for cell in row if cell.startswith("=")]
    assert list(table(results / "by_site.csv").site) == GUARDED


def test_tidy_counts_are_read_back(data, tmp_path):
    wide = table(data / "counts.csv").pivot(index="time", columns="site", values="count")
    wide.rename(columns=str.upper).to_csv(tmp_path / "wide.csv", sep=";", encoding="utf-16")
    for given, written in (("wide.csv", "once.csv"), ("once.csv", "twice.csv")):
        run("check", tmp_path / given, *inputs(data)[1:], "--tidy", tmp_path / written)
        assert (tmp_path / written).read_bytes() == (data / "counts.csv").read_bytes()


def test_tidy_edges_are_the_links_as_read(data, tmp_path):
    tidy = tmp_path / "links.csv"
    assert run("check", *inputs(data), "--tidy-edges", tidy)[0] == 0
    assert ",".join(table(tidy)) == COLUMNS["edges.csv"]
    links = {
        frozenset(row[:2]): row[2] for row in pd.read_csv(tidy, dtype=str, na_filter=False).values
    }
    assert set(links) == {frozenset(GUARDED[i] for i in link) for link in LINKS}
    assert {float(weight) for weight in links.values()} == {1}
    status, _, errors = run("check", *inputs(data), "--tidy-edges", tidy, "--tidy", tidy)
    assert status == 2 and "the same file" in errors


def test_an_ascii_locale_gives_the_same_results_and_no_stale_forecast(data, results, earlier):
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [sys.executable, "-m", "spatial_sir", "fit", *inputs(data), "--out", earlier]
    (earlier / "summary.csv").write_text("old")
    (earlier / "notes.txt").write_text("mine")
    command += ["--infectious-period", "1w", "--rename", "São Luís=São Luís"]
    done = subprocess.run(command, env=os.environ | ascii_only, capture_output=True)
    assert done.returncode == 0, done.stderr
    now, before = contents(earlier), contents(results)
    assert set(now) == set(before) - {"forecast.csv"} | {"notes.txt"}
    assert all(now[name] == before[name] for name in ("summary.csv", "by_site.csv"))
    assert "São Luís" in Page(earlier / "report.html").text


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--infectious-period 7", "Write 7d, 7w or 7steps"),
        ("--infectious-period soon", "not a period"),
        ("--infectious-period 1h", "Check its unit"),
        ("--reporting-rate 25", "0.25 for 25%"),
        ("--reporting-rate 25%", "0.25 for 25%"),
        ("--reporting-rate nan", "0.25 for 25%"),
        ("--reporting-rate 0.001", "more infections than people"),
        ("--source 'Sao Luiz'", "the nearest is 'São Luís'"),
        ("--start 2025-01-01", "most cases come before"),
        ("--start 3", "must be a date"),
        ("--start 01/02/2023", "--date-order"),
        ("--initial-infectious 0", "from 1 to 200,000"),
        ("--forecast -1", "from 0 to 100"),
        ("--seed -1", "--seed"),
        ("--covariate density", "sites.csv"),
        ("--until 2024-01-08 --constant", "a fit needs 3"),
        ("--sites absent.csv", "absent.csv"),
        ("--ignore NA --no-imports", "There are cases in 066"),
        ("--ignore NA --method emulator", "use --method filter"),
    ],
)
def test_bad_settings_are_refused_and_harm_nothing(data, results, earlier, flags, message):
    status, _, errors = fit(data, earlier, *shlex.split(flags))
    assert status == 2 and message in errors
    assert contents(earlier) == contents(results)


def test_a_bad_cell_is_named_with_its_remedy(data, tmp_path):
    bad, tidy = tmp_path / "bad.csv", tmp_path / "tidy.csv"
    bad.write_text("site,time,count\nNA,2024-01-01,4\nNA,2024-01-08,few\n")
    tidy.write_text("earlier")
    status, _, errors = run("check", bad, *inputs(data)[1:], "--tidy", tidy)
    assert status == 2 and f"{bad}, line 3, column 'count'" in errors and "--missing" in errors
    assert tidy.read_text() == "earlier"


@pytest.mark.parametrize(("sites", "steps"), [(MAX_SITES + 1, 3), (2, MAX_STEPS + 1)])
def test_sizes_beyond_the_limits_are_refused(tmp_path, sites, steps):
    names = pd.Index([f"s{i}" for i in range(sites)], name="site")
    pd.DataFrame({"population": 10**6}, names).to_csv(tmp_path / "sites.csv")
    counts = np.random.default_rng(0).poisson(5, (steps, sites))
    pd.DataFrame(counts, columns=names).to_csv(tmp_path / "counts.csv", index_label="step")
    (tmp_path / "edges.csv").write_text("site_a,site_b\ns0,s1\n")
    status, _, errors = fit(tmp_path, tmp_path / "out")
    assert status == 2 and "limit" in errors
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("failure", "expected"), [(OSError(28, "No space left"), 2), (KeyboardInterrupt(), 130)]
)
def test_a_failure_in_writing_leaves_earlier_results(
    data, results, earlier, monkeypatch, failure, expected
):
    def fail(*_):
        raise failure

    monkeypatch.setattr("spatial_sir.workflow.pages.fit.render", lambda *_: "a new page")
    monkeypatch.setattr("spatial_sir.workflow.results.netcdf.save_posterior", fail)
    known = "--reporting-rate", 0.3, "--start", "2024-01-01", "--no-extra-noise", "--no-imports"
    status, out, _ = fit(data, earlier, *known)
    assert status == expected and "Verdict:" in out
    assert contents(earlier) == contents(results)


def test_outputs_never_replace_inputs_or_real_data(data, tmp_path):
    for name in ("counts.csv", "sites.csv", "edges.csv"):
        shutil.copy(data / name, tmp_path)
    before = contents(tmp_path)
    for (status, _, errors), message in (
        (run("check", *inputs(tmp_path), "--tidy", tmp_path / "counts.csv"), "would overwrite"),
        (fit(tmp_path, tmp_path / "sites.csv"), "is not a folder"),
        (run("simulate", "--out", tmp_path), "may be real data"),
    ):
        assert status == 2 and message in errors
    assert contents(tmp_path) == before


def test_simulation_follows_its_seed(tmp_path):
    counts = []
    for seed in (1, 1, 2):
        assert run("simulate", "--out", tmp_path, "--seed", seed, "--steps", 5)[0] == 0
        counts.append((tmp_path / "counts.csv").read_text())
    assert counts[0] == counts[1] != counts[2]


@pytest.mark.parametrize(
    "flags", ["--nu 1", "--beta -1", "--steps 5000", "--source Z9", "--interval 36h", "--start 3"]
)
def test_bad_simulation_settings_are_named(tmp_path, flags):
    status, _, errors = run("simulate", "--out", tmp_path / "out", *flags.split())
    assert status == 2 and flags.split()[0] in errors
    assert not (tmp_path / "out").exists()

"""Fetching and reading the Zika data. Downloads go only to a server on this machine."""

import hashlib
import json
import runpy
import socket
import threading
from dataclasses import replace
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pandas as pd
import pytest
from brazil import data
from brazil.data import Download, UnavailableError, fetch
from locations import SHARED

EXAMPLE = data.DATA / "example"
SOURCES = SHARED / "sources"
CONTENT = b"some counts"


@pytest.fixture
def download(tmp_path, monkeypatch):
    """A file on a local server, with nothing on disk yet."""
    for folder in ("served", "named", "data"):
        (tmp_path / folder).mkdir()
    (tmp_path / "served" / "a file").write_bytes(CONTENT)
    (tmp_path / "data" / "example").symlink_to(EXAMPLE)
    monkeypatch.setattr(data, "DATA", tmp_path / "data")
    monkeypatch.setenv("SPATIAL_SIR_DATA", str(tmp_path / "named"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "served")
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        url = f"http://127.0.0.1:{server.server_port}/a%20file"
        yield Download("a file", url, hashlib.sha256(CONTENT).hexdigest())
        server.shutdown()


@pytest.fixture(scope="module")
def brazil():
    paths = [SOURCES / download.name for download in data.DOWNLOADS]
    if not all(path.exists() for path in paths):
        pytest.skip("the Zika source files are not in ../shared/sources")
    for path, download in zip(paths, data.DOWNLOADS, strict=True):
        assert hashlib.sha256(path.read_bytes()).hexdigest() == download.sha256
    return data.read_brazil(*paths)


def test_the_national_counts_break_at_the_new_year_as_the_article_says(brazil):
    national = pd.Series(brazil.counts.sum(axis=1), brazil.weeks)
    assert national["2015-12-20":"2016-01-03"].tolist() == [3633, 1572, 8740]


def test_a_download_is_kept_and_reused(download, tmp_path):
    path = fetch(download)
    assert path == tmp_path / "data" / "raw" / "a file"
    (tmp_path / "served" / "a file").unlink()
    assert fetch(download).read_bytes() == CONTENT


def test_the_named_folder_comes_first(download, tmp_path):
    (tmp_path / "named" / "a file").write_bytes(CONTENT)
    assert fetch(download) == tmp_path / "named" / "a file"
    assert not (tmp_path / "data" / "raw").exists()


def test_a_wrong_local_file_is_named_and_left_alone(download, tmp_path, capsys):
    wrong = tmp_path / "named" / "a file"
    wrong.write_bytes(CONTENT[:-1])
    assert fetch(download).read_bytes() == CONTENT
    assert str(wrong) in capsys.readouterr().err
    assert wrong.read_bytes() == CONTENT[:-1]


def test_a_wrong_download_is_not_kept(download, tmp_path):
    (tmp_path / "served" / "a file").write_bytes(b"something else")
    with pytest.raises(UnavailableError, match="wrong SHA-256"):
        fetch(download)
    assert not list((tmp_path / "data" / "raw").iterdir())


def test_a_silent_server_times_out(download, monkeypatch):
    monkeypatch.setattr(data, "TIMEOUT_SECONDS", 0.1)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"http://127.0.0.1:{silent.getsockname()[1]}/"
        with pytest.raises(UnavailableError, match="Timeout"):
            fetch(replace(download, url=url))


def test_without_the_files_it_says_how_to_get_them_and_falls_back(
    download, tmp_path, monkeypatch, capsys
):
    absent = replace(download, name="absent.rdata", url=download.url + "-absent")
    monkeypatch.setattr(data, "DOWNLOADS", (absent, download))
    country = data.load()
    assert country.synthetic and country.name == "synthetic"
    message = capsys.readouterr().err
    for fact in (absent.name, absent.url, str(tmp_path / "data" / "raw"), "SYNTHETIC"):
        assert fact in message


def test_the_window_is_the_papers(brazil):
    totals = dict(zip(brazil.sites, brazil.counts.sum(axis=0), strict=True))
    assert brazil.counts.shape == (40, 27)
    assert sum(totals.values()) == 287_396
    assert [totals[s] for s in ("Rio de Janeiro", "Bahia", "Piauí")] == [87_783, 61_193, 497]
    assert [str(day.date()) for day in brazil.weeks[[0, -1]]] == ["2015-10-11", "2016-07-10"]
    assert brazil.times.tolist() == list(range(40, 81))
    assert brazil.sites[brazil.model.source] == "Maranhão"


def test_the_polygons_are_in_the_order_of_the_authors_borders(brazil):
    touching = np.array([brazil.areas.intersects(polygon) for polygon in brazil.areas.geometry])
    np.testing.assert_array_equal(touching, brazil.model.adjacency.toarray() + np.eye(27))


def test_the_example_is_what_its_script_writes(tmp_path):
    runpy.run_path(str(EXAMPLE.with_name("make_example.py")))["write_example"](tmp_path)
    for name in ("counts.csv", "sites.csv", "edges.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / name), pd.read_csv(EXAMPLE / name))
    written, committed = (json.loads((f / "truth.json").read_bytes()) for f in (tmp_path, EXAMPLE))
    assert written == committed

"""The comparison of a rerun with the committed tables, on copies of those."""

import shutil
import sys

import numpy as np
import pandas as pd
import pytest
import verify
from locations import ROOT


@pytest.fixture
def folders(tmp_path):
    """The committed tables, and a rerun that equals them."""
    sides = ("committed", "rerun")
    return [shutil.copytree(ROOT / "paper/tables", tmp_path / s / "paper/tables") for s in sides]


def alter(folder, name, change):
    change(pd.read_csv(folder / f"{name}.csv")).to_csv(folder / f"{name}.csv", index=False)


def keep_only(rerun, section):
    for record in rerun.glob("*_run.json"):
        if record.name != f"{section}_run.json":
            record.unlink()


def status(folders, monkeypatch, *flags):
    monkeypatch.setattr(sys, "argv", ["verify", f"--out={folders[1].parents[1]}", *flags])
    return verify.main(folders[0])


@pytest.mark.parametrize(
    ("section", "suffix", "column"),
    [
        ("moment_check", "", "error"),
        ("sim_study_2", "", "value"),
        ("sim_study_2", "_replicates", "upper95"),
        ("sim_study_2", "_emulator", "value"),
        ("zika", "", "value"),
        ("zika", "_sites", "own_rate"),
    ],
)
def test_one_altered_figure_differs(folders, section, suffix, column):
    keep_only(folders[1], section)
    tripled = {column: lambda table: table[column] * np.where(table.index == 0, 3, 1)}
    alter(folders[0], section + suffix, lambda table: table.assign(**tripled))
    found = verify.verify(*folders)
    assert found.query("result != 'agree'")["table"].tolist() == [section + suffix]


def test_the_first_replicates_may_move_by_chance_and_no_more(folders, monkeypatch, capsys):
    keep_only(folders[1], "sim_study_2")
    record = folders[1] / "sim_study_2_run.json"
    record.write_text(record.read_text().replace('"reduced": false', '"reduced": true'))

    def moved(fits):
        fits = fits.query("replicate < 5 and model != 'filter'")
        noise = np.random.default_rng(1).normal(size=len(fits)) * np.sqrt(2 / fits["ess"])
        return fits.assign(mean=fits["mean"] + noise * fits["sd"])

    alter(folders[1], "sim_study_2_replicates", moved)
    assert status(folders, monkeypatch, "--replicates=5") == 0
    assert status(folders, monkeypatch, "--replicates=6") == 1  # one is missing
    alter(folders[0], "sim_study_2", lambda table: table.assign(value=1.01 * table["value"]))
    assert status(folders, monkeypatch, "--replicates=5") == 1
    assert "DIFFER" in capsys.readouterr().out


def test_a_rerun_without_the_real_data_verifies_nothing(folders):
    (folders[1] / "zika_run.json").rename(folders[1] / "synthetic_run.json")
    with pytest.raises(SystemExit, match="real data"):
        verify.verify(*folders)

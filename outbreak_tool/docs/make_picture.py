"""Write report.png here: the top of the report of the tutorial's nowcast. It needs Chromium."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import spatial_sir
from spatial_sir.storage import atomic_path

DOCS = Path(__file__).parent
EXAMPLE = DOCS.resolve().parents[1] / "data" / "example"
TITLE = "Weekly briefing, 8 May 2024 (made-up data)"
WIDTH, HEIGHT = 1100, 1462  # of the browser's window, in pixels
OFFLINE = (
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
)


def write_report(folder: Path) -> Path:
    outbreak = spatial_sir.read_outbreak(
        EXAMPLE / "archive.csv",
        EXAMPLE / "provinces.csv",
        areas=EXAMPLE / "areas.geojson",
        options=spatial_sir.ReadOptions(as_of_column="Published"),
    )
    spatial_sir.fit(outbreak, infectious_period="7d", forecast=4, title=TITLE).save(folder)
    return folder / "report.html"


def photograph(browser: str, page: Path, picture: Path) -> None:
    flags = ["--headless", "--disable-gpu", "--hide-scrollbars", f"--window-size={WIDTH},{HEIGHT}"]
    flags += [*OFFLINE, f"--user-data-dir={page.parent / 'profile'}", f"--screenshot={picture}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:  # Chromium will not start as root otherwise
        flags.append("--no-sandbox")
    subprocess.run([browser, *flags, page.as_uri()], check=True, capture_output=True)


if __name__ == "__main__":
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        sys.exit("Neither chromium nor google-chrome is on the PATH. Install one.")
    with tempfile.TemporaryDirectory() as scratch, atomic_path(DOCS / "report.png") as partial:
        photograph(chromium, write_report(Path(scratch)), partial.absolute())

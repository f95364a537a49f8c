"""The command line that every section, and the report, takes."""

import argparse
import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from runtime import ROOT


@dataclass(frozen=True, kw_only=True)
class Flags:
    """The flags as given: None stands for the section's own setting."""

    quick: bool
    jobs: int | None
    out: Path | None
    replicates: int | None
    design_size: int | None
    seed: int | None
    scheduler: str | None
    scheme: str | None
    paper_only: bool
    replicate: int | None = None

    @property
    def reduced(self) -> bool:
        """Quick, or with any size, the seed or the scheme overridden."""
        overrides = (self.replicates, self.design_size, self.seed, self.replicate, self.scheme)
        return self.quick or any(value is not None for value in overrides)

    @property
    def folder(self) -> Path:
        """Where figures/ and paper/ are written."""
        return (self.out or (ROOT / "build" / "quick" if self.reduced else ROOT)).resolve()

    @property
    def tables(self) -> Path:
        return self.folder / "paper" / "tables"

    def record(self, section: str) -> Path:
        return self.tables / f"{section}_run.json"


def parse(
    section: str, description: str | None, *, seed: int = 0, single_replicate: bool = False
) -> Flags:
    """Read the command line, and refuse an output folder that must not or cannot be used."""
    parser = argparse.ArgumentParser(description=description, allow_abbrev=False)
    add = parser.add_argument
    add("--quick", action="store_true", help="run at reduced size")
    add("--jobs", type=_at_least(1), metavar="N", help="worker processes (default: one a core)")
    add("--out", type=Path, metavar="DIR", help="default: the repository; build/quick if reduced")
    add("--replicates", type=_at_least(2), metavar="N", help="simulated data sets, or paths")
    add("--design-size", type=_at_least(200), metavar="K", help="points in the emulator's design")
    add("--seed", type=_at_least(0), metavar="N", help=f"default: {seed}")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers")
    add("--scheme", choices=["fast", "paper"], help="paper: DRAM in the paper's order of updates")
    add("--paper-only", action="store_true", help="leave the extensions out of the report")
    if single_replicate:
        add("--replicate", type=_at_least(0), metavar="I", help="rerun replicate I (from 0) alone")
    flags = Flags(**vars(parser.parse_args()))

    out, record = flags.folder, flags.record(section)
    if flags.reduced and record.exists() and not json.loads(record.read_bytes())["reduced"]:
        parser.error(f"{out} holds a full run of {section}; give this reduced one another --out")
    try:
        flags.tables.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot write to {out} ({error.strerror}); choose another --out")
    return flags


def _at_least(lowest: int) -> Callable[[str], int]:
    def integer(text: str) -> int:
        if int(text) < lowest:
            raise argparse.ArgumentTypeError(f"must be {lowest} or more, not {text}")
        return int(text)

    return integer

"""The record of a section's run: its settings, machine and versions, and what it cost."""

import json
import platform
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import runtime

from spatial_sir.storage import atomic_path

FORMAT_VERSION = 1
STUDIES = ("sim_study_1", "sim_study_2")
SECTIONS = ("moment_check", *STUDIES, "zika")
FILTER = "filter"  # starts the label of every stage that is beyond the paper
COMPILING = "compiling"


@dataclass(frozen=True)
class Stage:
    """What a stage of a section cost."""

    seconds: float
    reused: int  # entries of the cache
    computed: int


def write(
    path: Path,
    facts: dict[str, Any],
    stages: dict[str, Stage],
    seconds: float,
    megabytes: float,
    earlier: Path | None = None,
) -> None:
    """Write the record. A stage served wholly by the cache keeps the cost recorded for it before.

    So redrawing a figure does not pass a few seconds off as the time that the results took.
    That cost is looked for at `path`, and failing that at `earlier`.
    """
    packages = ("spatial-sir", *runtime.NUMERICAL_PACKAGES, "matplotlib", "joblib")
    record = {
        "format_version": FORMAT_VERSION,
        **facts,
        "cpu": processor(),
        "system": f"{platform.system()} {platform.machine()}",
        "library_version": runtime.LIBRARY_VERSION,
        "versions": {"python": platform.python_version()} | {p: version(p) for p in packages},
    }
    other_seconds = seconds - sum(stage.seconds for stage in stages.values())
    timed_in_one_run = True
    for source in (path, earlier):
        old = json.loads(source.read_bytes()) if source and source.exists() else None
        if not old or _identity(old) != _identity(record):
            continue
        if source == path and not any(stage.computed for stage in stages.values()):
            return
        kept = {
            label: Stage(**stage)
            for label, stage in old["stages"].items()
            if (not stages[label].computed if label in stages else label == COMPILING)
        }
        if kept.keys() - {COMPILING}:
            stages, megabytes = stages | kept, max(megabytes, old["peak_memory_mb"])
            timed_in_one_run = False
        break

    def total(quantity: str, prefix: str = "") -> float:
        chosen = (stage for label, stage in stages.items() if label.startswith(prefix))
        return sum(getattr(stage, quantity) for stage in chosen)

    record |= {
        "wall_seconds": round(other_seconds + total("seconds"), 1),
        "filter_seconds": round(total("seconds", FILTER), 1),
        "stages": {label: asdict(stage) for label, stage in stages.items()},
        "timed_in_one_run": timed_in_one_run,
        "cache_used": total("reused") > 0,
        "cache_entries": {use: total(use) for use in ("reused", "computed")},
        "peak_memory_mb": round(megabytes),
    }
    with atomic_path(path) as partial:
        partial.write_text(json.dumps(record, indent=2, default=lambda x: x.tolist()) + "\n")


def _identity(record: dict[str, Any]) -> list[Any]:
    """What two runs must share for one's times to stand for the other's."""
    same = [record.get(key) for key in ("format_version", "reduced", "seed", "library_version")]
    return same + [record["settings"].get(size) for size in ("replicates", "design_size")]


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor() or platform.machine()

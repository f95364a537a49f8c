"""The record of a section's run: its settings, machine and versions, and what it cost."""

import json
import platform
import resource
import sys
from contextlib import suppress
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import psutil

from common import cache
from spatial_sir import inference
from spatial_sir.sources import code_hash
from spatial_sir.storage import atomic_path

FORMAT_VERSION = 1
STUDIES = ("sim_study_1", "sim_study_2")
SECTIONS = ("moment_check", *STUDIES, "zika")
LIBRARY_VERSION = code_hash(inference.__name__)


@dataclass(frozen=True)
class Stage:
    """What a stage of a section cost, over the runs that computed it."""

    seconds: float = 0
    cpu_seconds: float = 0  # of the local processes together
    megabytes: float = 0  # the peak of the largest process
    reused: int = 0  # entries of the cache whose cost is not known
    computed: int = 0


def write(path: Path, facts: dict[str, Any], stages: dict[str, Stage], rest: float) -> None:
    """`rest` is the seconds that the run spent outside its stages."""

    def total(quantity: str) -> float:
        return round(sum(getattr(stage, quantity) for stage in stages.values()), 1)

    others = {name: version(name) for name in ("spatial-sir", "matplotlib", "joblib")}
    record = {
        "format_version": FORMAT_VERSION,
        **facts,
        "cpu": processor(),
        "system": f"{platform.system()} {platform.machine()}",
        "versions": {"python": platform.python_version()} | cache.VERSIONS | others,
        "wall_seconds": round(rest + total("seconds"), 1),
        "cpu_seconds": total("cpu_seconds"),
        "stages": {label: asdict(stage) for label, stage in stages.items()},
        "cache_used": total("reused") > 0,
        "cache_entries": {use: total(use) for use in ("reused", "computed")},
        "peak_memory_mb": max([peak_megabytes(), *(stage.megabytes for stage in stages.values())]),
    }
    with atomic_path(path) as partial:
        partial.write_text(json.dumps(record, indent=2, default=lambda x: x.tolist()) + "\n")


def cpu_seconds() -> float:
    """So far, of this process and its workers. Unlike the clock, it leaves out other jobs."""
    seconds, this = 0.0, psutil.Process()
    for process in (this, *this.children(recursive=True)):
        with suppress(psutil.Error):  # it has just ended
            times = process.cpu_times()
            seconds += times.user + times.system + times.children_user + times.children_system
    return seconds


def peak_megabytes() -> int:
    unit = 1 if sys.platform == "darwin" else 1024  # bytes
    return round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6)


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor() or platform.machine()

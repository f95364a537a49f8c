"""state.npz: what a fit's folder keeps, so that `project` and `--previous` can go on from it.

This file imports nothing of the filter, whose kernels take seconds to load.
"""

import json
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from spatial_sir.model import Array
from spatial_sir.readers import InputError, Outbreak
from spatial_sir.workflow.folders import STATE_FILE

FORMAT_VERSION = 1
_ARRAYS = ("rt", "growing", "ahead")
_FACTS = ("rate_given", "generation_given", "lost_draws", "doubt")
_OUTBREAK_FACTS = ("sites", "interval_days", "total", "groups", "_names")


class State(NamedTuple):
    """Draws of all that the process needs to run on. Rates are per interval.

    With a delay, the people are those of a delay before the end of the counts, whose infections
    the next counts will show. A susceptible at site i is infected at rate

        transmission_i [(beta_i Y_i + phi sum_k A_ik Y_k) / N_i + mixing Y / N + imports].

    Attributes:
        susceptible, exposed, infectious, beta, transmission: (draw, site).
        reported: The share of infections that is reported, (draw, site).
        phi, mixing, imports, eta, waning, nu, reporting_noise: (draw,).
        cycle: What multiplies `reported` in the next intervals, (time, site), and then repeats.
        latent_period, delay: Their means, in intervals.
    """

    susceptible: Array
    exposed: Array
    infectious: Array
    beta: Array
    transmission: Array
    reported: Array
    phi: Array
    mixing: Array
    imports: Array
    eta: Array
    waning: Array
    nu: Array
    reporting_noise: Array
    cycle: Array
    latent_period: float
    delay: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Stored:
    """The end of a fit.

    Attributes:
        outbreak: With the links that were fitted, and no polygons, covariates or versions.
        rt: The median and 95% limits (3,) of the whole map's last Rt.
        growing: The chance (site,) that the last Rt is above 1.
        ahead: The forecast's median and 95% limits (3, horizon, site + 1); the map is last.
        rate_given, generation_given: Whether the reporting rate was, and the generation time.
        lost_draws: How many draws `state` lacks because their equations failed.
        doubt: Why the fit's last state cannot be relied on; empty if it can.
    """

    outbreak: Outbreak
    state: State
    rt: Array
    growing: Array
    ahead: Array
    rate_given: bool
    generation_given: bool
    lost_draws: int
    doubt: str

    def write(self, path: Path) -> None:
        """Arrays of numbers, and one text in JSON for all else."""
        outbreak, table = self.outbreak, self.outbreak.site_table
        facts = {name: getattr(self, name) for name in _FACTS}
        facts |= {name: getattr(outbreak, name) for name in _OUTBREAK_FACTS}
        if table is not None:
            cells = table.fillna("").astype(str).to_numpy().tolist()
            facts["site_table"] = {"data": cells, "columns": list(map(str, table.columns))}
        adjacency = outbreak.adjacency.tocoo()
        arrays: dict[str, Any] = self.state._asdict() | {n: getattr(self, n) for n in _ARRAYS}
        np.savez_compressed(
            path,
            allow_pickle=False,
            format_version=FORMAT_VERSION,
            facts=np.array(json.dumps(facts, default=float).encode()),
            population=outbreak.population,
            counts=outbreak.counts,
            times=outbreak.times.to_numpy(),
            link_sites=np.array(adjacency.coords),
            link_weights=adjacency.data,
            **arrays,
        )

    @classmethod
    def read(cls, folder: str | Path) -> "Stored":
        """Raises InputError if the folder has no state that this release can read."""
        path = _state_file(Path(folder))
        try:
            with path.open("rb") as stream, np.load(stream, allow_pickle=False) as file:
                if (version := int(file["format_version"])) == FORMAT_VERSION:
                    return cls._from(file)
        except (ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
            raise InputError(f"{path} is damaged. Fit again.") from None
        raise InputError(
            f"{path} has format version {version}, and this release reads {FORMAT_VERSION}. "
            "Upgrade spatial-sir, or fit again."
        )

    @classmethod
    def _from(cls, file: Any) -> "Stored":
        facts = json.loads(file["facts"].item())
        given = {n: tuple(v) if isinstance(v := facts[n], list) else v for n in _OUTBREAK_FACTS}
        sites, table = list(given["sites"]), facts.get("site_table")
        entries = file["link_weights"], tuple(file["link_sites"])
        outbreak = Outbreak(
            **given,  # type: ignore[arg-type]
            population=file["population"],
            adjacency=sparse.csr_array(entries, shape=(len(sites), len(sites))),
            counts=file["counts"],
            times=pd.Index(file["times"], name="time"),
            covariates=pd.DataFrame(index=sites),
            site_table=table and pd.DataFrame(**table, index=sites),
        )
        return cls(
            outbreak=outbreak,
            state=State._make(file[name][()] for name in State._fields),
            **{name: file[name] for name in _ARRAYS},
            **{name: facts[name] for name in _FACTS},
        )


def _state_file(folder: Path) -> Path:
    if (folder / STATE_FILE).is_file():
        return folder / STATE_FILE
    if (folder / "posterior.nc").is_file():
        raise InputError(
            f"{folder} has no {STATE_FILE}, which earlier releases did not write. Fit again."
        )
    problem = "holds no fit" if folder.is_dir() else "is not a folder"
    raise InputError(f"{folder} {problem}. Give the folder that was --out of `spatial-sir fit`.")

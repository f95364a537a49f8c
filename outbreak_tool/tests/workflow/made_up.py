"""A result of the drifting model, of any size, made up without a fit.

Its counts are drawn from its own predictions, so every check should pass it.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from spatial_sir import Outbreak
from spatial_sir.filter import Predictive, Track
from spatial_sir.filter.reporting.surveillance import Surveillance
from spatial_sir.inference import Posterior
from spatial_sir.model import lattice
from spatial_sir.workflow.fits.inferred import Inference
from spatial_sir.workflow.fits.problem import pose
from spatial_sir.workflow.fits.settings import Settings

RATE, NU, HORIZON, PATHS = 0.1, 2.0, 4, 1000


def made_up(sites: int, times: int, draws: int = 40, seed: int = 0) -> Inference:
    """Two waves on sites of very unequal size. Rt ends higher in the east than in the west."""
    rng = np.random.default_rng(seed)
    population = np.round(200 + rng.lognormal(9.5, 1.5, sites))
    east, north = rng.uniform(-1, 1, (2, sites))
    time = np.linspace(0, 1, times + HORIZON)[:, None]
    rt = np.exp(0.3 * np.cos(4.3 * np.pi * time) + 0.3 * east * time**6)
    infections = 2e-4 * population * rng.lognormal(0, 1, sites) * rt.cumprod(axis=0)
    counts = rng.negative_binomial(RATE * infections[:times] / (NU - 1), 1 / NU).astype(float)
    outbreak = Outbreak(
        sites=tuple(f"Site {i}" for i in range(sites)),
        population=population,
        adjacency=lattice(1, sites),
        counts=counts,
        times=pd.date_range("2024-01-01", periods=times, freq="7D", name="time"),
        interval_days=7.0,
        covariates=pd.DataFrame(index=range(sites)),
        positions=np.c_[10 * east - 50, 10 * north - 15],
    )

    def about(values, spread):
        """Draws whose error is half shared by all sites."""
        shared = rng.normal(size=(draws, len(values), 1))
        return values * np.exp(spread * (shared + rng.normal(size=(draws, *values.shape))))

    centres = {"beta": 1.1, "phi": 0.05, "nu": NU, "reporting_rate": RATE, "lead": 3}
    values = {name: c * rng.lognormal(0, 0.05, (1, 400)) for name, c in centres.items()}
    values["source"] = np.zeros((1, 400), int)
    new = about(infections[:times], 0.05)
    predictive = Predictive.from_expected(about(RATE * infections, 0.001), np.full(draws, NU))
    track = Track(
        susceptible=population - new.cumsum(axis=1),
        infectious=new,
        reproduction=about(rt[:times], 0.05),
        predictive=predictive,
        infections=new,
        basic=np.full((draws, sites), 1.2),
        by_draw=predictive,
        fitted=RATE * new,
        transmission=about(rt[times - 1 : times], 0.05)[:, 0],
        paths=rng.negative_binomial(RATE * infections[times:], 1 / NU, (PATHS, HORIZON, sites)),
        failed=np.zeros(draws, bool),
    )
    problem = pose(outbreak, Settings(infectious_period="7d", start="2023-12-25"))
    posterior = Posterior(values, {"pareto_k": 0.3, "ess": 400.0, "single_source": 0})
    fitted = track.predictive[:times]
    return Inference(**vars(problem), posterior=posterior, track=track, fitted=fitted)


def with_outbreak(result: Inference, **changes) -> Inference:
    outbreak = replace(result.outbreak, **changes)
    return replace(result, outbreak=outbreak, surveillance=Surveillance.plain(outbreak.counts))

"""What the user says of the model, with its periods checked and put in intervals."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np

from spatial_sir.filter.reporting.delay import DELAY_SHAPE
from spatial_sir.readers import MAX_STEPS, InputError, Outbreak
from spatial_sir.workflow.fits import reporting
from spatial_sir.workflow.fits.generation import GenerationTime
from spatial_sir.workflow.units import Period, duration, figure, in_steps

SHORTEST_PERIOD = 0.05  # in intervals; the solver's work grows as its inverse
CVS = (0.05, 2.0)  # an SD outside these shares of its mean is more likely a slip in its unit


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The arguments of `fit` that shape the model; see there."""

    infectious_period: Period | None = None
    latent_period: Period | None = None
    reporting_rate: float | Literal["per-site"] | None = None
    source: str | None = None
    start: str | int | date | None = None
    initial_infectious: float | None = None
    period_uncertainty: float = 0.0
    constant: bool = False
    coupling: Literal["neighbours", "gravity", "none"] = "neighbours"
    extra_noise: bool = True
    imports: bool = True
    method: Literal["filter", "emulator"] = "filter"
    completeness: reporting.Shares | None = None
    delay: Period | None = None
    delay_sd: Period | None = None
    generation_time: Period | None = None
    generation_sd: Period | None = None

    @property
    def constant_flags(self) -> tuple[str, ...]:
        """The flags given that hold transmission constant. With none, it drifts."""
        given = {
            "--constant": self.constant,
            "--no-extra-noise": not self.extra_noise,
            "--method emulator": self.method == "emulator",
        }
        return tuple(flag for flag, is_given in given.items() if is_given)

    def periods(self, outbreak: Outbreak) -> tuple[float, float]:
        """The mean latent and infectious periods."""
        if self.infectious_period is None:
            raise InputError(
                "Give --generation-time with --generation-sd, such as 5d and 2d, or else "
                "--infectious-period."
            )
        period, latent = _period(self.infectious_period, outbreak, "--infectious-period"), 0.0
        if self.latent_period is not None:
            latent = _period(self.latent_period, outbreak, "--latent-period")
        return latent, period

    def generation(self, outbreak: Outbreak) -> GenerationTime | None:
        """None if the periods were given instead."""
        if self.generation_time is None and self.generation_sd is None:
            return None
        others = {
            "--infectious-period": self.infectious_period is not None,
            "--latent-period": self.latent_period is not None,
            "--period-uncertainty": self.period_uncertainty != 0,
        }
        if given := [flag for flag, is_given in others.items() if is_given]:
            raise InputError(
                "--generation-time and --generation-sd take the place of the periods. Drop "
                f"{' and '.join(given)}, or drop those two."
            )
        if self.generation_time is None or self.generation_sd is None:
            raise InputError(
                "--generation-time and --generation-sd go together, as Rt depends on both. Give "
                "the mean and the SD of the generation time, or else of the serial interval."
            )
        mean = _period(self.generation_time, outbreak, "--generation-time")
        return GenerationTime(mean, _sd(self.generation_sd, mean, outbreak, "--generation-sd"))

    def delay_spread(self, outbreak: Outbreak, delay: float) -> float:
        """The SD of a delay of this mean."""
        if self.delay_sd is None:
            return float(delay / np.sqrt(DELAY_SHAPE))
        if not delay:
            raise InputError("--delay-sd is the SD of --delay. Give that too, or drop it.")
        return _sd(self.delay_sd, delay, outbreak, "--delay-sd")


def _period(given: Period, outbreak: Outbreak, flag: str) -> float:
    period = in_steps(given, outbreak.interval_days, flag)
    if not SHORTEST_PERIOD <= period <= MAX_STEPS:
        raise InputError(
            f"{flag} is {figure(period)} reporting intervals, and must be from "
            f"{SHORTEST_PERIOD} to {MAX_STEPS}. Check its unit."
        )
    return period


def _sd(given: Period, mean: float, outbreak: Outbreak, flag: str) -> float:
    sd = in_steps(given, outbreak.interval_days, flag)
    if not CVS[0] <= round(sd / mean, 9) <= CVS[1]:
        low, high, middle = (duration(k * mean, outbreak) for k in (*CVS, 1))
        raise InputError(
            f"{flag} is {duration(sd, outbreak)}, and must be from {low} to {high} for a mean of "
            f"{middle}. Check its unit, and that it is an SD, not a variance."
        )
    return sd

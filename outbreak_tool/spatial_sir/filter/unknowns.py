"""What the moment filter can estimate beside theta, each declared once.

The sampler's coordinates, the kernels' parameters, the summary's rows and the report's words all
come from `DECLARED`. A kernel reads an unknown as `params.<name>`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import expit, logit

from spatial_sir.gravity import USUAL_POWER
from spatial_sir.model import Array, Model

LEAD_LOG_SD, INITIAL_LOG_SD = 0.75, 2.0


@dataclass(frozen=True, kw_only=True)
class Unknowns:
    """What to estimate beside theta and nu. Anything else is taken from the `Model`.

    Attributes:
        sources: The candidate source sites, equally likely beforehand.
        reporting_rate: `one` for all sites, or `per_site`, pooled on the logit scale.
        start: The time from the start of the outbreak to the first interval, `lead`.
        initial_infectious: The number infectious at the start.
        eta_log_sd: If above 0, eta has a log-normal prior of this SD about the model's.
        noise: Two coefficients of variation, independent between sites and intervals: of
            transmission (`site_noise`), and of reporting (`reporting_noise`). These are their
            values at the start: after each interval both move toward the size of its prediction
            errors, by the share `noise_adaptation`. Under drift there is only `reporting_noise`,
            and it is constant.
        imports: `import_rate`, infections from outside per million susceptibles per interval.
        drift: Transmission drifts, reporting takes shocks, and the outbreak may be under way
            everywhere from the first interval; see outbreak_tool/docs/model.md. The source, the
            start and the initial number are then back-calculated from the first counts, and
            affect nothing else.
        year: The number of intervals in a year. Under drift, a series of a year or more then gets
            seasons, and immunity that wanes.
    """

    sources: Sequence[int] | None = None
    reporting_rate: Literal["known", "one", "per_site"] = "known"
    start: bool = False
    initial_infectious: bool = False
    eta_log_sd: float = 0.0
    noise: bool = False
    imports: bool = False
    drift: bool = False
    year: float | None = None

    def __post_init__(self) -> None:
        if self.reporting_rate not in ("known", "one", "per_site"):
            raise ValueError("reporting_rate must be 'known', 'one' or 'per_site'")
        if not self.eta_log_sd >= 0:
            raise ValueError("eta_log_sd cannot be negative")
        if self.year is not None and not self.year > 0:
            raise ValueError("year must be a positive number of intervals")


def is_long(unknowns: Unknowns, intervals: int) -> bool:
    """Whether a series gets seasons and waning immunity. 52 weeks count as a year."""
    return unknowns.drift and unknowns.year is not None and intervals >= unknowns.year - 1


class Setting(NamedTuple):
    """What decides whether an unknown is estimated, and its prior."""

    asked: Unknowns
    model: Model
    lead: float
    intervals: int
    peak: float  # the most cases per thousand people on the map in any interval

    @property
    def drift(self) -> bool:
        return self.asked.drift

    @property
    def is_long(self) -> bool:
        return is_long(self.asked, self.intervals)

    @property
    def pace(self) -> float:
        """Where an infectious period spans several intervals, its changes are spread over them."""
        return min(self.model.eta, 1.0)


class Scale(NamedTuple):
    """The maps between an unknown's natural units and the unbounded scale of its normal prior."""

    natural: Callable[[Array], Array]
    unbounded: Callable[[Array], Array]


LOG, LOGIT, SIGNED = Scale(np.exp, np.log), Scale(expit, logit), Scale(np.copy, np.copy)
ABOVE_ONE = Scale(lambda x: np.exp(x) + 1, lambda value: np.log(value - 1))


def _up_to(most: float) -> Scale:
    """For the size of a rare event. Far beyond any real one, Laplace's method flatters it."""
    inside = 1 - 1e-6  # an earlier release's posterior may hold larger values
    return Scale(lambda x: most * expit(x), lambda value: logit(np.minimum(value / most, inside)))


class Unknown(NamedTuple):
    """One parameter.

    Attributes:
        meaning: For the report, which fills in `{interval}`.
        when: Whether it is estimated.
        prior: The mean and SD of its normal prior, on its `scale`.
        otherwise: Its value when it is not estimated, unless the model or the lead gives one.
        nuisance: It says how things vary, not how infection spreads.
        power: For one that may well be next to 0. There the log-likelihood is linear in this power
            of it, not in its log: in the variance, for an SD.
        half_normal: The SD of a half-normal factor on its prior. A Gaussian state needs CVs well
            under 1, and without the factor their tails reach far beyond that.
    """

    name: str
    meaning: str
    scale: Scale
    when: Callable[[Setting], bool]
    prior: Callable[[Setting], tuple[float, float]]
    otherwise: float = 0.0
    nuisance: bool = False
    power: float = 0.0
    half_normal: float = np.inf


def _step_size(median: float, s: Setting) -> tuple[float, float]:
    """The prior of the SD of a drift's step, whose median over an infectious period is given."""
    return np.log(median * np.sqrt(s.pace)), 1.0


_of_drift = partial(Unknown, when=lambda s: s.drift, nuisance=True)
_of_years = partial(Unknown, when=lambda s: s.is_long, nuisance=True)
_not_estimated = partial(_of_drift, scale=SIGNED, when=lambda s: False, prior=lambda s: (0.0, 0.0))

DECLARED = (
    Unknown(
        "nu",
        "overdispersion of reporting: variance over mean",
        ABOVE_ONE,
        when=lambda s: True,
        prior=lambda s: (1.0, 1.5),
    ),
    Unknown(
        "reporting_rate",
        "share of infections reported",
        LOGIT,
        when=lambda s: s.asked.reporting_rate != "known",
        prior=lambda s: (-2.0, 2.0 if s.drift else 2.5),
    ),
    Unknown(
        "lead",
        "{interval}s from the start to the first count's {interval}",
        LOG,
        when=lambda s: s.asked.start and not s.drift,
        prior=lambda s: (np.log(s.lead), LEAD_LOG_SD),
    ),
    Unknown(
        "initial_infectious",
        "number infectious at the start",
        LOG,
        when=lambda s: s.asked.initial_infectious and not s.drift,
        prior=lambda s: (np.log(s.model.initial_infectious), INITIAL_LOG_SD),
    ),
    Unknown(
        "eta",
        "recovery rate, per {interval}",
        LOG,
        when=lambda s: s.asked.eta_log_sd > 0,
        prior=lambda s: (np.log(s.model.eta), s.asked.eta_log_sd),
    ),
    Unknown(
        "site_noise",
        "CV of transmission at a site over one {interval}",
        LOG,
        when=lambda s: s.asked.noise and not s.drift,
        prior=lambda s: (np.log(0.05), 1.5),
        power=2,
        half_normal=0.4,
    ),
    Unknown(
        "reporting_noise",
        "CV of reporting",
        LOG,
        when=lambda s: s.asked.noise,
        prior=lambda s: (np.log(0.05), 1.0 if s.drift else 1.5),
        power=2,
        half_normal=0.4,
    ),
    Unknown(
        "noise_adaptation",
        "how fast the extra noise follows recent prediction errors",
        LOGIT,
        when=lambda s: s.asked.noise and not s.drift,
        prior=lambda s: (0.0, 1.0),
    ),
    Unknown(
        "import_rate",
        "infections from outside, per million susceptibles per {interval}",
        LOG,
        when=lambda s: s.asked.imports,
        prior=lambda s: (np.log(0.1), 2.5),
        power=1,
    ),
    Unknown(
        "gravity_power",
        "the power of distance with which spread falls",
        LOG,
        when=lambda s: s.model.gravity is not None,
        prior=lambda s: (np.log(USUAL_POWER), 0.5),
        otherwise=USUAL_POWER,
    ),
    _of_drift(
        "shared_drift",
        "SD of the usual step in log transmission at all sites",
        LOG,
        prior=lambda s: _step_size(0.05, s),
        power=2,
    ),
    _not_estimated("shared_jump", "SD of a rare jump in it"),
    _of_drift(
        "trend_drift",
        "SD of a step in its trend",
        LOG,
        prior=lambda s: _step_size(0.02 * s.pace, s),
        power=2,
    ),
    _of_years(
        "shared_persistence",
        "share of that drift that is left one {interval} later",
        LOGIT,
        prior=lambda s: (logit(0.9**s.pace), 1.0),
        otherwise=0.9,
    ),
    _of_drift(
        "site_drift",
        "SD of a step in a site's own log transmission",
        LOG,
        prior=lambda s: _step_size(0.07, s),
        power=2,
        half_normal=0.4,
    ),
    _of_drift(
        "site_persistence",
        "share of that drift that is left one {interval} later",
        LOGIT,
        prior=lambda s: (logit(0.7**s.pace), 1.0),
        otherwise=0.7,
    ),
    # It gains little on average, but without it a wobble in reporting can only be a turn in Rt.
    _of_drift(
        "reporting_drift",
        "SD of the usual step in log reporting at all sites",
        LOG,
        prior=lambda s: _step_size(0.03, s),
        power=2,
    ),
    _of_drift(
        "reporting_shock",
        "SD of a rare shock to it",
        _up_to(1.5),
        prior=lambda s: (logit(0.2 / 1.5), 0.8),
    ),
    _not_estimated("outlier_share", "share of counts that are outliers"),
    _of_drift(
        "response",
        "fall in a site's log transmission for each case per thousand of its people",
        LOG,
        prior=lambda s: (np.log(0.003 * s.pace / s.peak), 2.0),
        power=1,
    ),
    Unknown(
        "mixing",
        "transmission to the whole map, linked or not, per {interval}",
        LOG,
        when=lambda s: s.drift and s.asked.imports,
        prior=lambda s: (np.log(0.005 * s.model.eta), 2.0),
        power=1,
    ),
    # It follows from the rest: see `posterior.first_weeks`.
    _not_estimated("first_drift", "log of transmission in the first weeks, over its usual level"),
    _of_years(
        "season_cos",
        "yearly cycle in log transmission: the cosine's coefficient",
        SIGNED,
        prior=lambda s: (0.0, 0.2),
    ),
    _of_years(
        "season_sin",
        "yearly cycle in log transmission: the sine's coefficient",
        SIGNED,
        prior=lambda s: (0.0, 0.2),
    ),
    _of_years(
        "yearly_transmission",
        "share of earlier years' growth at the same dates that recurs",
        SIGNED,
        prior=lambda s: (0.5, 0.3),
    ),
    Unknown(
        "waning",
        "share of the immune who become susceptible again, per {interval}",
        LOGIT,
        when=lambda s: s.is_long,
        prior=lambda s: (-np.log(2 * (s.asked.year or np.inf)), 1.5),
    ),
)


def retired(unknowns: Unknowns, model: Model, intervals: int) -> dict[str, float]:
    """The parameters that a drifting fit once estimated, and the values at which they are held.

    Each keeps its row in a summary. Those at 0 have no effect.
    """
    if not unknowns.drift:
        return {}
    held = dict.fromkeys(["site_spread", "lasting_share", "site_adaptation"], 0.0)
    held |= dict.fromkeys(["site_noise", "noise_adaptation"] * unknowns.noise, 0.0)
    held |= {"outlier_share": 0.02, "shared_jump": 0.25}
    if is_long(unknowns, intervals):
        held["yearly_reporting"] = 0.0
    else:
        held["shared_persistence"] = 0.9 ** min(model.eta, 1.0)
    return held


STEADY_TREND = "steady_trend"


def covariate_columns(covariates: Mapping[str, Array], intervals: int) -> dict[str, Array]:
    """The covariates in time (time, site or 1), each under the name of its coefficient.

    Drift reverts, so it would leave any lasting trend to whichever covariate also has one. A
    straight line therefore competes with them, up to the last count.
    """
    columns = {f"effect_{name}": np.asarray(values, float) for name, values in covariates.items()}
    return columns and columns | {STEADY_TREND: np.arange(float(intervals))[:, None]}


def effect(name: str, values: Array) -> Unknown:
    """A column's coefficient. One of its SDs is unlikely to change transmission by over e."""
    if not (sd := float(values.std())) > 0:
        raise ValueError(f"the covariate of {name} does not vary over the counts")
    per_sd = Scale(lambda x: x / sd, lambda value: value * sd)
    return Unknown(name, "", per_sd, when=lambda s: True, prior=lambda s: (0.0, 0.5))

"""What the moment filter estimates, on which scales, and under which priors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from spatial_sir.inference.priors import Priors, rate_columns
from spatial_sir.model import Array, Model, stacked_theta

# The variance of the sites' logit reporting rates about their centre is InvGamma(shape, scale).
SPREAD_SHAPE, SPREAD_SCALE = 2.0, 0.5
LONGEST_LEAD = 20  # times the prior guess: the prior's far tail would only waste time
NOISES = ("site_noise", "reporting_noise")
LARGE_NOISE = 0.4  # the SD of a half-normal factor on their priors: a Gaussian state needs CV < 1
SHARES = ("reporting_rate", "noise_adaptation")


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
            errors, by the share `noise_adaptation`.
        imports: `import_rate`, infections from outside per million susceptibles per interval.
    """

    sources: Sequence[int] | None = None
    reporting_rate: Literal["known", "one", "per_site"] = "known"
    start: bool = False
    initial_infectious: bool = False
    eta_log_sd: float = 0.0
    noise: bool = False
    imports: bool = False

    def __post_init__(self) -> None:
        if self.reporting_rate not in ("known", "one", "per_site"):
            raise ValueError("reporting_rate must be 'known', 'one' or 'per_site'")
        if not self.eta_log_sd >= 0:
            raise ValueError("eta_log_sd cannot be negative")


class Coordinates:
    """The unbounded vector x: theta with its rates as logs, each of `normal`, then site rates."""

    def __init__(self, model: Model, lead: float, unknowns: Unknowns, priors: Priors) -> None:
        self.model, self.priors = model, priors
        self.known = {
            "lead": lead,
            "initial_infectious": model.initial_infectious,
            "eta": model.eta,
        }
        self.known |= dict.fromkeys([*NOISES, "noise_adaptation", "import_rate"], 0.0)
        # The mean and SD of a normal prior on log(nu - 1), the logits of SHARES, and other logs.
        self.normal = {"nu": (1.0, 1.5)}
        if unknowns.reporting_rate != "known":
            self.normal["reporting_rate"] = (-2.0, 2.5)
        if unknowns.start:
            self.normal["lead"] = (np.log(lead), 0.75)
        if unknowns.initial_infectious:
            self.normal["initial_infectious"] = (np.log(model.initial_infectious), 2.0)
        if unknowns.eta_log_sd:
            self.normal["eta"] = (np.log(model.eta), unknowns.eta_log_sd)
        if unknowns.noise:
            self.normal |= dict.fromkeys(NOISES, (np.log(0.05), 1.5))
            self.normal["noise_adaptation"] = (0.0, 1.0)
        if unknowns.imports:
            self.normal["import_rate"] = (np.log(0.1), 2.5)
        self.d = len(model.parameter_names)
        self.names = [*model.parameter_names, *self.normal]
        self.per_site = unknowns.reporting_rate == "per_site"
        self.size = len(self.names) + model.n_sites * self.per_site

    def _theta(self, x: Array) -> Array:
        theta, rates = x[:, : self.d].copy(), rate_columns(self.model)
        theta[:, rates] = np.exp(theta[:, rates])
        return theta

    def to_values(self, x: Array) -> dict[str, Array]:
        """The estimated parameters by name, in natural units, for x (point, size)."""
        values = dict(zip(self.model.parameter_names, self._theta(x).T, strict=True))
        for name, column in zip(self.normal, x.T[self.d :], strict=False):
            values[name] = special.expit(column) if name in SHARES else np.exp(column)
        values["nu"] += 1
        if self.per_site:
            values["site_reporting_rate"] = special.expit(x[:, len(self.names) :])
        return values

    def from_values(self, values: dict[str, Array]) -> Array:
        """The inverse of `to_values`. What is absent is put at the centre of its prior."""
        theta = stacked_theta(self.model, values)
        theta[:, rate_columns(self.model)] = np.log(theta[:, rate_columns(self.model)])
        columns = [theta]
        for name, (centre, _) in self.normal.items():
            if name not in values:
                columns.append(np.full(len(theta), centre))
            elif name in SHARES:
                columns.append(special.logit(values[name]))
            else:
                columns.append(np.log(values[name] - (name == "nu")))
        if self.per_site:
            columns.append(special.logit(self.completed(values)["site_reporting_rate"]))
        return np.column_stack(columns)

    def completed(self, values: dict[str, Array]) -> dict[str, Array]:
        """`values` with the known parameters added."""
        points = len(values["phi"])
        rate = values["reporting_rate"][:, None] if "reporting_rate" in values else None
        rates = self.model.reporting_rate if rate is None else rate
        known = {name: np.full(points, float(value)) for name, value in self.known.items()}
        known["site_reporting_rate"] = np.broadcast_to(rates, (points, self.model.n_sites))
        return known | values

    def spread_posterior(self, x: Array) -> tuple[float, Array]:
        """The inverse-gamma shape and scale (point,) of the site rates' variance, given x."""
        centre = x[:, self.names.index("reporting_rate"), None]
        squares = ((x[:, len(self.names) :] - centre) ** 2).sum(axis=1)
        return SPREAD_SHAPE + self.model.n_sites / 2, SPREAD_SCALE + squares / 2

    def log_prior(self, x: Array) -> Array:
        """The log prior density (point,) of x, up to a constant."""
        log_p = self.priors.log_density(self.model, self._theta(x))
        log_p += x[:, : self.d][:, rate_columns(self.model)].sum(axis=1)
        mean, sd = np.array(list(self.normal.values())).T
        log_p -= 0.5 * (((x[:, self.d : len(self.names)] - mean) / sd) ** 2).sum(axis=1)
        for name in NOISES if NOISES[0] in self.names else ():
            log_p -= 0.5 * (np.exp(x[:, self.names.index(name)]) / LARGE_NOISE) ** 2
        if self.per_site:  # with their variance integrated out, which removes the funnel
            shape, scale = self.spread_posterior(x)
            log_p -= shape * np.log(scale)
        if "lead" in self.normal:
            log_p[
                x[:, self.names.index("lead")] > np.log(LONGEST_LEAD * self.known["lead"])
            ] = -np.inf
        return log_p

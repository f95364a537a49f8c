"""The filter's unknowns as one unbounded vector, and their priors."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from spatial_sir.filter.parameters import Parameters, mean_links
from spatial_sir.filter.unknowns import DECLARED, Setting, Unknowns, effect, retired
from spatial_sir.inference.priors import Priors, rate_columns
from spatial_sir.model import Array, Model, stacked_theta

# The variance of the sites' logit reporting rates about their centre is InvGamma(shape, scale).
SPREAD_SHAPE, SPREAD_SCALE = 2.0, 0.5
LONGEST_LEAD = 20  # times the prior guess: the prior's far tail would only waste time
# Imports seed an outbreak. Left free under drift, they would stand in for its level, and hide its
# growth from Rt. So a half-normal factor holds their cases at a site near so many in an infectious
# period, plus this share of the mean count.
SEEDS, SEEDED_SHARE = 1.0, 0.01
MANY_SITES = 60  # beyond this, neither a dense covariance nor a coordinate a site is affordable


class Coordinates:
    """The vector x: theta with its rates as logs, each of `estimated`, then any rates by site.

    Under drift, the counts fix the sum of beta, phi and mixing far better than its parts, and in
    their logs that is a bent ridge. So x holds the log of the sum in beta's place, and the logs of
    the other two over beta in theirs. The change has a Jacobian of 1.

    Attributes:
        estimated, normal: The further unknowns; by name, the mean and SD of each one's prior.
        per_site: Whether x ends with the sites' logit reporting rates.
        powers: The `Unknown.power` of each coordinate, or 0.
        offsets: If those are estimated apart (see `site_rates`), their departures from the centre.
    """

    def __init__(
        self,
        model: Model,
        lead: float,
        unknowns: Unknowns,
        priors: Priors | None,
        counts: Array | None = None,
        covariates: Mapping[str, Array] | None = None,
        held: Mapping[str, float] | None = None,
    ) -> None:
        """`counts` (time, site) scale a few priors. Without `priors`, theta's suit the model.

        Each key of `covariates` is a coefficient. Unknowns that are `held` are not estimated.
        """
        self.model, self.drift = model, unknowns.drift
        self.priors = priors or (None if self.drift else Priors())
        self.known = {"lead": lead, "initial_infectious": model.initial_infectious}
        self.known |= {"eta": model.eta, "source": model.source}
        cases = np.ones((1, model.n_sites)) if counts is None else np.nan_to_num(counts)
        peak = 1e3 * cases.sum(axis=1).max() / model.population.sum()
        setting = Setting(unknowns, model, lead, len(cases), peak)
        self._seeding = SEEDS * setting.pace + SEEDED_SHARE * cases.mean()
        self.held = retired(unknowns, model, len(cases)) | dict(held or {})
        self._effects = [effect(*named) for named in (covariates or {}).items()]
        self.estimated = [u for u in DECLARED if u.when(setting) and u.name not in self.held]
        self.estimated += self._effects
        self.normal = {unknown.name: unknown.prior(setting) for unknown in self.estimated}
        self.d = len(model.parameter_names)
        self.names = [*model.parameter_names, *self.normal]
        by_site = unknowns.reporting_rate == "per_site"
        self.per_site = by_site and not self.drift and model.n_sites <= MANY_SITES
        self.offsets = np.zeros(model.n_sites) if by_site and not self.per_site else None
        self._links = mean_links(model) or 1.0
        self.size = len(self.names) + (model.n_sites if self.per_site else 0)
        self.powers = np.zeros(self.size)
        self.powers[self.d : len(self.names)] = [unknown.power for unknown in self.estimated]

    @property
    def theta_prior(self) -> tuple[Array, Array]:
        """The means and SDs of theta's coordinates under drift, if no priors are given.

        Drift reverts to these rates, and no outbreak grows for long: a case infects about one
        other, mostly at its own site.
        """
        model = self.model
        effects = self.d - 2
        mean = [np.log(1.1 * model.eta), *[0.0] * effects, np.log(0.03 * model.eta / self._links)]
        return np.array(mean), np.array([0.6, *[0.3] * effects, 1.5])

    def _spreading(self) -> tuple[list[int], Array]:
        """The columns of x for spread between sites, and the weight of each in the sum."""
        columns = [self.d - 1, *([self.names.index("mixing")] if "mixing" in self.names else [])]
        return columns, np.array([self._links, 1.0])[: len(columns)]

    def separate(self, x: Array) -> Array:
        """x with each rate's own log, on which the priors are stated."""
        if not self.drift:
            return x
        (columns, weights), own = self._spreading(), x.copy()
        own[:, 0] -= np.log1p(np.exp(x[:, columns]) @ weights)
        own[:, columns] += own[:, :1]
        return own

    def joined(self, own: Array) -> Array:
        """The inverse of `separate`."""
        if not self.drift:
            return own
        (columns, weights), x = self._spreading(), own.copy()
        x[:, columns] -= own[:, :1]
        x[:, 0] += np.log1p(np.exp(x[:, columns]) @ weights)
        return x

    def _theta(self, x: Array) -> Array:
        theta, rates = x[:, : self.d].copy(), rate_columns(self.model)
        theta[:, rates] = np.exp(theta[:, rates])
        return theta

    def to_values(self, x: Array) -> dict[str, Array]:
        """The estimated parameters by name, in natural units, for x (point, size)."""
        x = self.separate(x)
        values = dict(zip(self.model.parameter_names, self._theta(x).T, strict=True))
        for unknown, column in zip(self.estimated, x.T[self.d :], strict=False):
            values[unknown.name] = unknown.scale.natural(column)
        if self.per_site:
            values["site_reporting_rate"] = special.expit(x[:, len(self.names) :])
        elif self.offsets is not None:
            centre = x[:, self.names.index("reporting_rate"), None]
            values["site_reporting_rate"] = special.expit(centre + self.offsets)
        return values

    def from_values(self, values: dict[str, Array]) -> Array:
        """The inverse of `to_values`. What is absent is put at the centre of its prior."""
        values = self._before_drift(values)
        theta = stacked_theta(self.model, values)
        theta[:, rate_columns(self.model)] = np.log(theta[:, rate_columns(self.model)])
        columns = [theta]
        for unknown in self.estimated:
            column: Array | float = self.normal[unknown.name][0]
            if unknown.name in values:
                column = unknown.scale.unbounded(values[unknown.name])
            columns.append(np.full(len(theta), column))
        if self.per_site:
            columns.append(special.logit(self.parameters(values).site_reporting_rate))
        return self.joined(np.column_stack(columns))

    def parameters(self, values: dict[str, Array]) -> Parameters:
        """`values`, with what is known added."""
        values = self._before_drift(values)
        theta = stacked_theta(self.model, values)
        rate = values["reporting_rate"][:, None] if "reporting_rate" in values else None
        rate = self.model.reporting_rate if rate is None else rate
        rates = np.broadcast_to(rate, (len(theta), self.model.n_sites))
        fields: dict[str, Any] = self.known | {"theta": theta, "site_reporting_rate": rates}
        if self._effects:
            fields["effects"] = np.column_stack([values[one.name] for one in self._effects])
        fields |= self.held | values
        return Parameters(**{k: v for k, v in fields.items() if k in Parameters._fields})

    def with_first_drift(self, values: dict[str, Array], drift: Array) -> dict[str, Array]:
        """`values` with every rate of infection times exp(drift), as they are reported."""
        rates = {"beta", "phi", "mixing", "import_rate"} & set(values)
        scaled = {name: values[name] * np.exp(drift) for name in rates}
        if "beta0" in values:
            scaled["beta0"] = values["beta0"] + drift
        return values | scaled | {"first_drift": drift}

    def _before_drift(self, values: dict[str, Array]) -> dict[str, Array]:
        """The rates to which drift reverts, from those that are reported."""
        if "first_drift" not in values:
            return values
        drift = values["first_drift"]
        return self.with_first_drift(values, -drift) | {"first_drift": drift}

    def spread_posterior(self, x: Array) -> tuple[float, Array]:
        """The inverse-gamma shape and scale (point,) of the site rates' variance, given x."""
        centre = x[:, self.names.index("reporting_rate"), None]
        squares = ((x[:, len(self.names) :] - centre) ** 2).sum(axis=1)
        return SPREAD_SHAPE + self.model.n_sites / 2, SPREAD_SCALE + squares / 2

    def _imported_cases(self, x: Array) -> Array:
        """At a site in an interval, on average, (point,)."""
        rate = self.model.reporting_rate.mean()
        if "reporting_rate" in self.names:
            rate = special.expit(x[:, self.names.index("reporting_rate")])
        per_head = 1e-6 * np.exp(x[:, self.names.index("import_rate")])
        return per_head * self.model.population.mean() * rate

    def log_prior(self, x: Array) -> Array:
        """The log prior density (point,) of x, up to a constant."""
        x = self.separate(x)
        if self.priors is None:
            mean, sd = self.theta_prior
            log_p = -0.5 * (((x[:, : self.d] - mean) / sd) ** 2).sum(axis=1)
        else:
            log_p = self.priors.log_density(self.model, self._theta(x))
            log_p += x[:, : self.d][:, rate_columns(self.model)].sum(axis=1)
        mean, sd = np.array(list(self.normal.values())).T
        squares = ((x[:, self.d : len(self.names)] - mean) / sd) ** 2
        if self.priors is not None and self.priors.nu is not None:
            place, (nu_mean, nu_sd) = self.names.index("nu"), self.priors.nu
            squares[:, place - self.d] = ((1 + np.exp(x[:, place]) - nu_mean) / nu_sd) ** 2
            log_p += x[:, place]  # the Jacobian of log(nu - 1)
        log_p -= 0.5 * squares.sum(axis=1)
        for unknown, column in zip(self.estimated, x.T[self.d :], strict=False):
            if np.isfinite(unknown.half_normal):
                log_p -= 0.5 * (np.exp(column) / unknown.half_normal) ** 2
        if self.drift and "import_rate" in self.names:
            log_p -= 0.5 * (self._imported_cases(x) / self._seeding) ** 2
        if self.per_site:  # with their variance integrated out, which removes the funnel
            shape, scale = self.spread_posterior(x)
            log_p -= shape * np.log(scale)
        if "lead" in self.normal:
            too_long = x[:, self.names.index("lead")] > np.log(LONGEST_LEAD * self.known["lead"])
            log_p[too_long] = -np.inf
        return log_p

"""A plain NumPy twin of the filter with drift, blocks and an exposed class, for one point.

It is written differently from the kernels: one full covariance with a mask for the blocks, the new
infections as a variable of their own, Jacobian matrices, loadings by complex steps, and the
covariance updated after every count. The first state is the library's, which is NumPy already.
"""

from itertools import product

import numpy as np
from scipy import special
from twin_constant_filter import _shifted, repaired
from twins import log_pmf

from spatial_sir.filter import observation
from spatial_sir.filter.parameters import SETTLING, persistences, take
from spatial_sir.filter.predict import mean_field, transition
from spatial_sir.filter.state import (
    CARRIED,
    FACTORS,
    JUMP,
    RARE_CHANCE,
    REPORTING,
    SHOCK,
    TRANSMISSION,
    TREND,
)
from spatial_sir.filter.update import factors, sites


class Twin:
    """Sites are in the kernels' order. `mean` is (slot, site); `loading` (slot, site, factor)."""

    def __init__(self, passes, point, reporting, covariate):
        self.reporting, self.order = reporting, passes.order
        self.model, order, slots = passes.model, passes.order, passes.slots
        self.p = p = type(point)(*(field[0] for field in take(point, np.arange(1))))
        self.n, self.people = len(order), self.model.population[order]
        self.y, self.d, self.u = slots.infectious, slots.new, slots.drift
        self.rate, self.calendar = p.site_reporting_rate[order], passes.calendar
        beta, phi = self.model.transmission(p.theta)
        self.local = beta[order] / self.people
        self.links = phi * self.model.adjacency.toarray()[order][:, order] / self.people[:, None]
        starts = passes.graph.block_start
        self.block = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        self.together = self.block[:, None] == self.block
        self.persistence = persistences(take(point, np.arange(1)), self.model)[:, 0]
        self.anchor, self.covariate = 0.0, covariate[:, order] - covariate[0].mean()

        first = passes.first_state(take(point, np.zeros(8, int)))
        self.mean, self.loading = first.mean[..., 0], first.loading[..., 0]
        self.shared, self.shared_loading = first.shared_mean[..., 0], first.shared_loading[..., 0]
        self.cov = np.zeros((self.mean.size, self.mean.size))
        for b, upper in enumerate(first.covariance[..., 0]):
            at = self.at(slice(None))[:, self.block == b].ravel()
            upper = np.triu(upper[: len(at), : len(at)])
            self.cov[np.ix_(at, at)] = upper + np.triu(upper, 1).T

    def at(self, slot):
        """A slot's places in the covariance."""
        return np.arange(self.mean.size).reshape(self.mean.shape)[slot]

    def own(self, cov, a, b):
        return cov[self.at(a), self.at(b)]

    def events(self):
        """Each kind of event's jump (variable, site): infection, recovery and any onset."""
        unit = np.eye(self.mean.size)[:, self.at(slice(None))]
        jumps = [unit[:, 1] - unit[:, 0] + unit[:, self.d], -unit[:, self.y]]
        return jumps + [unit[:, 2] - unit[:, 1]] * (self.y == 2)

    def carry(self, t, steps):
        p, n, cov, own = self.p, self.n, self.cov, self.own
        angle, growth = (field[t] for field in self.calendar)
        season = p.season_cos * np.cos(angle) + p.season_sin * np.sin(angle)
        season += p.yearly_transmission * growth
        self.season = season = season + p.effects * self.covariate[t]
        self.share = self.reporting.share[t, self.order]
        self.shared_sd, self.site_sd = (
            self.reporting.shared_sd[t],
            self.reporting.site_sd[t, self.order],
        )

        entering = season + self.shared[TRANSMISSION] + self.mean[self.u]
        entering = np.exp(entering + own(cov, self.u, self.u) / 2)
        local = self.local * entering
        hazard = np.maximum(self.links @ self.mean[self.y], 1e-30)
        entering = np.minimum(entering, mean_field.STEEPEST * steps / hazard)
        links = entering[:, None] * self.links
        inside, outside = links * self.together, links * ~self.together
        y, variance = self.mean[self.y], np.maximum(own(cov, self.y, self.y), 0)
        doubt = outside**2 @ variance / (outside @ y + entering * 1e-6 * p.import_rate + 1e-30)
        rarity = variance / (variance + y**2)
        between = (
            mean_field.ALLOWANCE * rarity * ((outside * np.minimum(y / y[:, None], 1)) @ rarity)
        )
        leaving = [p.eta, *[1 / (self.model.latent_period or 1)] * (self.y == 2)]
        jumps = self.events()

        def other_rates(m):
            return [k * m[slot] for k, slot in zip(leaving, (self.y, 1), strict=False)]

        def from_afar(m):
            everywhere = 1e-6 * p.import_rate + p.mixing * m[self.y].sum() / self.people.sum()
            return entering * everywhere + outside @ m[self.y]

        def change(rates):
            return sum(jump @ r for jump, r in zip(jumps, rates, strict=True)).reshape(-1, n)

        def without_chance(m):
            """m[u] is the log factor's departure from its mean."""
            force = local * m[self.y] + inside @ m[self.y] + from_afar(m)
            return change([m[0] * np.exp(m[self.u]) * force, *other_rates(m)])

        def with_chance(m, cov, hazard):
            x, w = m[0], np.diag(local) + inside
            force = w @ m[self.y] + hazard
            rate = x * force + (w * cov[np.ix_(self.at(0), self.at(self.y))]).sum(axis=1)
            rate = np.maximum(rate, 0.9 * x * force)
            slope = np.zeros((n, m.size))
            slope[:, self.at(0)] = np.diag(force)
            slope[:, self.at(self.y)] = x[:, None] * (w + np.diag(between))
            tilt = (slope @ cov)[range(n), self.at(self.u)]
            rate = rate + np.clip(tilt, -0.5 * rate, rate)
            slope[:, self.at(self.u)] = np.diag(rate)
            slopes = [slope, *other_rates(np.eye(m.size)[self.at(slice(None))])]
            jacobian = sum(jump @ s for jump, s in zip(jumps, slopes, strict=True))
            variances = [rate + x**2 * hazard * doubt, *other_rates(m)]
            noise = sum(jump * v @ jump.T for jump, v in zip(jumps, variances, strict=True))
            return change([rate, *other_rates(m)]), jacobian @ cov + cov @ jacobian.T + noise

        def derivative(state):
            outlines, m, cov = state
            slopes = np.array([without_chance(one) for one in outlines])
            return slopes, *with_chance(m, cov, from_afar(outlines[0].real))

        def plus(state, h, slope):
            return [value + h * d for value, d in zip(state, slope, strict=True)]

        self.mean[self.d] = cov[self.at(self.d)] = cov[:, self.at(self.d)] = 0
        tiny, start = 1e-25j, self.mean.copy()
        start[self.u :] = 0
        nudges = np.moveaxis(self.loading, -1, 0).copy()
        nudges[:, : self.u] *= start[: self.u]
        nudges[:, self.u] += self.shared_loading[TRANSMISSION, :, None]
        state, h = [start + tiny * nudges, self.mean, cov], 1 / steps
        for _ in range(steps):
            k1 = derivative(state)
            k2 = derivative(plus(state, h / 2, k1))
            k3 = derivative(plus(state, h / 2, k2))
            k4 = derivative(plus(state, h, k3))
            for weight, k in zip((1, 2, 2, 1), (k1, k2, k3, k4), strict=True):
                state = plus(state, weight * h / 6, k)
        outlines, self.mean, self.cov = state
        ends = outlines[:, : self.u]
        slopes, most = ends.imag / tiny.imag / ends.real, mean_field.LARGEST_LOADING
        self.loading[: self.u] = np.moveaxis(slopes, 0, -1).clip(-most, most)

    def count(self, m, v, p, sites=slice(None)):
        squared_cv = self.p.reporting_noise**2 + self.site_sd[sites] ** 2
        extra = squared_cv * (m**2 + v)
        return p * m, self.p.nu * p * m + p**2 * (v + extra)

    def prior(self, jump, shock):
        p = self.p
        usual, rare = [p.shared_drift, p.reporting_drift], [p.shared_jump, p.reporting_shock]
        new = np.square(usual) + [jump, shock] * np.square(rare) + 1e-12
        return np.concatenate([np.ones(CARRIED), new + np.array([0, self.shared_sd**2])])

    def response(self):
        return self.loading[self.d] + self.shared_loading[REPORTING]

    def centre(self, counts):
        seen, z, prior = ~np.isnan(counts), np.zeros(FACTORS), self.prior(RARE_CHANCE, RARE_CHANCE)
        growth = np.maximum(self.loading[self.d, :, JUMP] - 1, 0)
        y, v = np.nan_to_num(counts), self.own(self.cov, self.d, self.d)
        for step in range(factors.SCORING_STEPS):
            log_p = self.shared[REPORTING] + self.response() @ z
            p = self.rate * self.share * np.exp(log_p + growth * (np.expm1(z[JUMP]) - z[JUMP]))
            mean, variance = self.count(self.mean[self.d], v, p)
            error = y - mean if step else (mean + 1) * np.log((y + 1) / (mean + 1))
            freedom = factors.ROBUST_FREEDOM
            weight = seen * (freedom + 1) / (freedom + error**2 / (variance + 1)) * mean / variance
            b = self.response() + np.outer(growth * np.expm1(z[JUMP]), np.eye(FACTORS)[JUMP])
            information = (b.T * weight * mean) @ b + np.diag(1 / prior)
            z = z + np.linalg.solve(information, b.T @ (weight * error) - z / prior)
        return z

    def move(self, z):
        mean, loading, people = self.mean, self.loading, slice(1, self.u)
        start_loading = mean[0, :, None] * loading[0] + mean[self.d, :, None] * loading[self.d]
        start = mean[0] + mean[self.d] + start_loading @ z
        growth = np.maximum(loading[..., JUMP] - np.eye(len(mean))[self.d][:, None], 0)
        scale = np.ones_like(mean)
        scale[people] = np.exp(loading @ z + growth * (np.expm1(z[JUMP]) - z[JUMP]))[people]
        mean *= scale
        mean[self.u :] += loading[self.u :] @ z
        loading[people, :, JUMP] += growth[people] * np.expm1(z[JUMP])
        mean[0] = start - mean[self.d]
        loading[0] = (start_loading - mean[self.d, :, None] * loading[self.d]) / mean[0, :, None]
        self.cov = self.cov * np.outer(scale, scale)
        self.shared = self.shared + self.shared_loading @ z

    def take_in(self, counts):
        """The counts' log probabilities, moments, score and information, and D's variances."""
        logs = np.arange(self.mean.size) >= self.u * self.n
        rows, change, before = [], np.zeros(self.mean.size), self.mean.copy()
        score, information = np.zeros(FACTORS), np.zeros((FACTORS, FACTORS))
        for i, (y, at) in enumerate(zip(counts, self.at(self.d), strict=True)):
            p, c = (
                self.rate[i] * self.share[i] * np.exp(self.shared[REPORTING]),
                self.cov[at].copy(),
            )
            m, v = self.mean[self.d, i], c[at]
            mean, variance = self.count(m, v, p, i)
            if np.isnan(y):
                rows.append((0, mean, variance, v))
                continue
            wide = observation.OUTLIER_RATIO * variance + observation.OUTLIER_SQUARED_CV * mean**2
            share = self.p.outlier_share
            terms = log_pmf(y, mean, np.array([variance, wide])) + np.log([1 - share, share])
            trusted = observation.OUTLIER_TRUST / variance + (1 - observation.OUTLIER_TRUST) / wide
            chances, precisions = special.softmax(terms), np.array([1 / variance, trusted])
            precision = chances @ precisions
            doubt = chances @ ((precisions - precision) * (y - mean)) ** 2
            curvature = max(precision - doubt, observation.LEAST_CURVATURE * precision)
            g, b = p * (y - mean) * precision, self.response()[i]
            score += b * mean * precision * (y - mean)
            information += np.outer(b, b) * mean**2 * curvature

            bend = v / m * mean / (mean + sites.MANY_CASES)
            bend += 1e-4 / (m + 1) * np.sqrt(m * p**2 * precision)
            log_g = (np.log1p(bend * g) + np.log1p((bend * p) ** 2 * precision) / 2) / bend
            change += c * np.where(logs, log_g, g)
            before[self.d] = self.mean[self.d]
            per_unit = np.where(logs, 1, 1 / np.where(logs, 1, before.ravel()))
            per_unit[self.at(self.d)[:i]] = 0  # the kernel does not go back to earlier sites' D
            fall = np.outer(c * per_unit, b * p * mean * curvature)
            self.loading -= fall.reshape(self.loading.shape)
            later = c[self.at(self.d)][i + 1 :] * g
            self.mean[self.d, i] += v * g
            self.mean[self.d, i + 1 :] = _shifted(self.mean[self.d, i + 1 :], later)
            f = c * np.where(logs, 1, np.sqrt(1 + v * g / m))
            self.cov += (np.outer(f, f) * (1 - v * p**2 * curvature) - np.outer(c, c)) / v
            log_p = special.logsumexp(terms) + special.gammaln(y + 1)
            rows.append((log_p, mean, variance, self.cov[at, at]))
        change = change.reshape(self.mean.shape)
        self.mean[: self.d] = _shifted(self.mean[: self.d], change[: self.d])
        self.mean[0] = np.minimum(self.mean[0], self.people)
        self.mean[self.u :] += change[self.u :]
        return *np.transpose(rows), score, information

    def integrate(self, centre, score, information):
        """The log evidence, and the factors' mean less the centre and their covariance."""
        evidence, shifts, spreads = [], [], []
        for rare in product((0, 1), repeat=2):
            prior = self.prior(*rare)
            spreads.append(np.linalg.inv(information + np.diag(1 / prior)))
            shifts.append(d := spreads[-1] @ (score - centre / prior))
            peak = score @ d - d @ information @ d / 2 - (centre + d) ** 2 @ (1 / prior) / 2
            volume = (np.linalg.slogdet(spreads[-1])[1] - np.log(prior).sum()) / 2
            chance = np.prod(np.where(rare, RARE_CHANCE, 1 - RARE_CHANCE))
            evidence.append(np.log(chance) + peak + volume)
        weights = special.softmax(evidence)
        shift = weights @ shifts
        between_means = np.cov(np.transpose(shifts), aweights=weights, bias=True)
        gain = max(score @ shift - shift @ information @ shift / 2, 0)
        trusted = gain / np.hypot(1, gain / (factors.TRUSTED_GAIN + self.n / 4))
        total = special.logsumexp(evidence) - gain + trusted
        return total, shift, np.tensordot(weights, spreads, 1) + between_means

    def age(self, shock, spread):
        p, mean, scale = self.p, self.mean, np.ones_like(self.mean)
        x = np.minimum(mean[0], self.people)
        mean[0] = x + p.waning * np.maximum(self.people - x - mean[1 : self.d].sum(axis=0), 0)
        self.loading[0] *= ((1 - p.waning) * x / mean[0])[:, None]
        fall = np.minimum(p.response * 1e3 * self.rate * mean[self.d] / self.people, 0.5)
        mean[self.u] = p.site_persistence * mean[self.u] - fall
        self.loading[self.u] *= p.site_persistence
        self.loading[self.u] -= fall[:, None] * self.loading[self.d]
        scale[0], scale[self.u] = 1 - p.waning, p.site_persistence
        self.cov = self.cov * np.outer(scale, scale)
        self.cov[self.at(self.u), self.at(self.u)] += p.site_drift**2
        for b in np.unique(self.block):
            at = np.delete(self.at(slice(None)), self.d, axis=0)[:, self.block == b].ravel()
            self.cov[np.ix_(at, at)] = repaired(self.cov[np.ix_(at, at)])

        kept = transition.SHOCK_KEPT * (1 - self.shared_sd**2 / self.prior(0, RARE_CHANCE)[SHOCK])
        self.shared[REPORTING] -= (1 - kept) * shock
        self.shared_loading[REPORTING, SHOCK] = kept
        step = np.diag(self.persistence)
        step[TRANSMISSION, TREND] = 1
        cases = self.rate * mean[self.y]
        rows = np.vstack([step @ self.shared_loading, cases / (cases + 1) @ self.loading[self.y]])
        innovation = np.square([0, p.trend_drift, p.reporting_drift, 0])
        root = np.linalg.cholesky(rows @ spread @ rows.T + np.diag(innovation + 1e-12))
        regression = np.linalg.solve(root, rows @ spread).T
        units = np.vstack([mean[: self.d], np.zeros(self.n), np.ones(self.n)])
        absolute = (units[..., None] * self.loading).reshape(-1, FACTORS)
        left = absolute @ (spread - regression @ regression.T) @ absolute.T
        self.cov += left * np.tile(self.together, (len(mean), len(mean)))
        self.loading = self.loading @ np.pad(regression, [(0, 0), (0, FACTORS - CARRIED)])
        self.anchor += SETTLING * min(self.model.eta, 1) * (self.shared[TRANSMISSION] - self.anchor)
        self.shared, self.shared_loading = step @ self.shared, np.zeros((3, FACTORS))
        self.shared[TRANSMISSION] += (1 - self.persistence[TRANSMISSION]) * self.anchor
        self.shared_loading[:, :CARRIED] = root[:3]
        self.shared_loading[TRANSMISSION, JUMP] = self.shared_loading[REPORTING, SHOCK] = 1
        return regression

    def run(self, counts, steps):
        """By name, some of the History's fields, and the log-likelihood's terms."""
        rows, kept = [], []
        for t, y in enumerate(counts):
            self.carry(t, steps if t else 2 * steps)
            p = self.rate * self.share * np.exp(self.shared[REPORTING])
            mean, variance = self.count(self.mean[self.d], self.own(self.cov, self.d, self.d), p)
            row = {"mean": mean, "variance": variance}
            row["shared_variance"] = self.response() ** 2 @ self.prior(0, 0)
            self.move(centre := self.centre(y))
            log_p, _, _, _, score, information = self.take_in(y)
            evidence, shift, spread = self.integrate(centre, score, information)
            row["terms"] = np.append(log_p, evidence)
            new, loading = self.mean[self.d].copy(), self.loading[self.d].copy()
            entering = self.season + self.shared[TRANSMISSION] + self.mean[self.u :].sum(axis=0)
            slope = self.shared_loading[TRANSMISSION] + self.loading[self.u :].sum(axis=0)
            self.move(shift)
            regression = self.age((centre + shift)[SHOCK], spread)
            rows.append(row)
            kept.append((centre, shift, regression, new, loading, entering, slope))

        carried = np.zeros(CARRIED)
        for row, saved in zip(rows[::-1], kept[::-1], strict=True):
            centre, shift, regression, new, loading, entering, slope = saved
            z = shift + regression @ carried
            growth = np.maximum(loading[:, JUMP] - 1, 0) * (np.expm1(z[JUMP]) - z[JUMP])
            row["infections"] = new * np.exp(loading @ z + growth)
            row["drift"], carried = entering + slope @ z, (centre + z)[:CARRIED]
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

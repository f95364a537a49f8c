"""Does each term of the default model earn its place? Each is removed in turn, and scored.

A term is switched off, or its parameter is held at its prior's median. The rest are then fitted
again, to their mode, on the first half of a series: for a hub's influenza, on the years before the
season. Every later week is forecast, one to four weeks ahead, with the damping that was then known.
A cost is the rise in the mean weighted interval score of log(1 + count). A term stays if that is
over 0.5% on average, or over 10% on some series.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import real_series
import versioned
from harness import in_parallel
from matplotlib.figure import Figure

import spatial_sir
from spatial_sir._compiled.lanes import WIDTH
from spatial_sir.filter import MomentFilter, Predictive
from spatial_sir.filter.forecast import damping
from spatial_sir.filter.forecast.components import Kinds, components
from spatial_sir.filter.history import Predictions
from spatial_sir.filter.parameters import take
from spatial_sir.filter.posterior.coordinates import Coordinates
from spatial_sir.filter.posterior.density import FilterDensity
from spatial_sir.filter.posterior.drifting import ANY_SOURCE, _find_mode
from spatial_sir.filter.state import RARE_CHANCE
from spatial_sir.workflow.backtests.scores import weighted_interval_score
from spatial_sir.workflow.fits.problem import pose
from spatial_sir.workflow.fits.settings import Settings
from spatial_sir.workflow.results.forecasts import LEVELS

HUBS = {"flu_us_2023": "3.5d", "flu_us_2024": "3.5d", "covid_us_2024": "5d"}
UNEVEN = ("weekday-effect", "daily-turns-weekly", "backlog-in-last-week")
CASES = (*real_series.SERIES, *(f"hub {name}" for name in HUBS), versioned.GERMANY, *UNEVEN)
COMPONENTS, TOLERANCE, STEPS = 40, 0.1, 15
MEAN_COST, WORST_COST = 0.005, 0.1
OFF = (
    *("reporting_noise", "reporting_drift", "reporting_shock", "outlier_share", "import_rate"),
    *("mixing", "shared_drift", "shared_jump", "trend_drift", "site_drift", "response", "waning"),
    *("season_cos+season_sin", "yearly_transmission"),
)
HELD = ("reporting_shock", "site_persistence", "shared_persistence")
# Terms stand in for one another, so those that are cheap to lose one by one also go together.
SLIGHT = {
    "off": (
        "mixing",
        "reporting_drift",
        "reporting_noise",
        "shared_jump",
        "yearly_transmission",
        "waning",
    ),
    "held": ("site_persistence",),
}


class Case(NamedTuple):
    """A series, and how many of its intervals are fitted."""

    problem: object
    fitted: int

    @classmethod
    def named(cls, folder, name):
        start, period = None, "5d"
        if name.startswith("hub "):
            outbreak, rounds = versioned.read(folder, name[4:])
            start, period = outbreak.as_of(rounds[0]).times[-1], HUBS[name[4:]]
            outbreak = outbreak.as_of(rounds[-1])
        elif name in UNEVEN:
            counts, sites, edges = (folder.parent / "recent" / name / f for f in real_series.FILES)
            outbreak = spatial_sir.read_outbreak(counts, sites, edges=edges)
        else:
            outbreak = real_series.read(folder, name)
            period = real_series.recorded(folder).infectious_period.get(name, period)
        problem = pose(outbreak, Settings(infectious_period=period))
        times = problem.outbreak.times
        return cls(problem, max(len(times) // 2, 0 if start is None else sum(times <= start)))

    def filter(self, **options):
        p = self.problem
        counts, reporting = p.surveillance.counts, p.surveillance.reporting
        return MomentFilter(counts, p.model, p.lead, p.unknowns, reporting=reporting)._filter(
            **options
        )

    def mode(self, off=(), held=(), start=None):
        """The density with these terms removed, and the values at its mode."""
        p, counts = self.problem, self.problem.surveillance.counts[: self.fitted]
        setting = p.model, p.lead, p.unknowns, None, counts
        whole = Coordinates(*setting)
        medians = {u.name: u.scale.natural(whole.normal[u.name][0]) for u in whole.estimated}
        removed = dict.fromkeys(off, 0.0) | {
            name: medians[name] for name in held if name in medians
        }
        coordinates = Coordinates(*setting, held=removed)
        density = FilterDensity(self.filter(until=self.fitted), coordinates)
        if start is None:
            x = _find_mode(density, self.filter(block_size=1, until=self.fitted), counts, None)[
                0
            ].mode
        else:
            x, density.step = coordinates.from_values(start[1])[0], start[0].step
            density.filter = start[0].filter
        return density, coordinates.to_values(
            density.maximise(x, ANY_SOURCE, TOLERANCE, STEPS).mode[None]
        )

    def hindcasts(self, density, values):
        """Forecasts (origin, lane, horizon, site) from every week; the last lane's are rare."""
        week = damping.intervals_a_week(self.problem.unknowns.year, self.problem.generation)
        filter = self.filter(horizon=damping.WEEKS_AHEAD * week)
        p = take(density.coordinates.parameters(values), np.zeros(WIDTH, int))
        kinds = Kinds.of(COMPONENTS, p.outlier_share[0], np.random.default_rng(0))
        filter.divide_steps(p, density.step)
        p = p._replace(rare_ahead=(np.arange(WIDTH) == WIDTH - 1) / (2 * RARE_CHANCE))
        origins = np.arange(2 * week + self.fitted % week, filter.observed, week)
        each = filter.hindcasts(p, density.step, origins, damping.WEEKS_AHEAD * week)
        ahead = Predictions._make(map(np.array, zip(*each, strict=True)))
        return ahead, origins, kinds, damping.Series.of(filter, week), p

    def scores(self, ahead, origins, kinds, series, p, damped="by the record"):
        """The mean score at each number of weeks ahead. A failed forecast makes it NaN."""
        record = damping.Hindcasts.of(Predictions._make(f[:, 0] for f in ahead), origins, series)
        doubt, mixtures = damping.doubt(p, self.problem.model.eta), []
        for k in np.flatnonzero(origins >= self.fitted):
            one = Predictions._make(f[k, np.where(kinds.rare, -1, 0)] for f in ahead)
            if damped:
                now = origins[k] if damped == "by the record" else 0
                one = record.damping(now, series.week, doubt).applied(one, origins[k], series)
            mixtures.append(components(one, kinds))
        mean, variance = (
            np.hstack([getattr(m, f) for m in mixtures]) for f in ("mean", "variance")
        )
        reach, counts = ahead.mean.shape[2], self.problem.surveillance.counts
        times = origins[origins >= self.fitted, None] + np.arange(reach)
        came = np.pad(counts, [(0, reach), (0, 0)], constant_values=np.nan)[times.ravel()]
        quantiles = Predictive(mean, variance).quantile(LEVELS)
        score = weighted_interval_score(np.log1p(quantiles), np.log1p(came))
        weeks = np.broadcast_to((np.arange(times.size) % reach // series.week)[:, None], came.shape)
        return [score[(weeks == k) & ~np.isnan(came)].mean() for k in range(damping.WEEKS_AHEAD)]


def variants(folder, name):
    """The scores (variant, weeks ahead) of one series."""
    case = Case.named(folder, name)
    whole = case.mode()
    forecasts = case.hindcasts(*whole)
    rows = {
        "whole": case.scores(*forecasts),
        "no damping": case.scores(*forecasts, damped=None),
        "damping by its priors alone": case.scores(*forecasts, damped="by the priors"),
    }
    for label, terms in (("no", OFF), ("held", HELD)):
        for term in terms:
            names = term.split("+")
            if names[0] in whole[1] or term in ("outlier_share", "shared_jump"):
                removed = {"off" if label == "no" else "held": names}
                rows[f"{label} {term}"] = case.scores(
                    *case.hindcasts(*case.mode(**removed, start=whole))
                )
    rows["no slight terms"] = case.scores(*case.hindcasts(*case.mode(**SLIGHT, start=whole)))
    return pd.DataFrame.from_dict(rows, "index", columns=range(1, 5)).rename_axis("variant")


def costs(scores):
    """A row for each variant, from the scores (series, variant) by weeks ahead."""
    ratio = scores.div(scores.xs("whole", level="variant"), level="series") - 1
    rows = []
    for variant, part in ratio.drop("whole", level="variant").groupby("variant", sort=False):
        each = part.droplevel("variant").mean(axis=1, skipna=False).fillna(np.inf)
        rows.append(
            {"variant": variant, "series": len(each), "mean_cost": each.mean()}
            | {f"cost_{k}_weeks": cost for k, cost in part.mean(skipna=False).items()}
            | {"worst_cost": each.max(), "worst_series": each.idxmax()}
            | {"stays": each.mean() > MEAN_COST or each.max() > WORST_COST}
        )
    return pd.DataFrame(rows).sort_values("mean_cost", ascending=False)


def run(flags):
    names = flags.series or (CASES[:2] if flags.quick else CASES)
    each = in_parallel(variants, [(flags.outbreaks, name) for name in names], "series")
    table = costs(pd.concat(each, keys=names, names=["series"]))
    figure = Figure(figsize=(7, 1.5 + 0.2 * len(table)))
    axes = figure.subplots()
    for column, limit in (("mean_cost", MEAN_COST), ("worst_cost", WORST_COST)):
        [dots] = axes.plot(100 * table[column], table.variant, "o", label=column.replace("_", " "))
        axes.axvline(100 * limit, color=dots.get_color(), linewidth=0.7)
    axes.set(xscale="symlog", xlabel="rise in the interval score (%)")
    axes.invert_yaxis()
    axes.legend()
    return table, figure

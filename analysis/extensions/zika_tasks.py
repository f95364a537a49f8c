"""The moment filter's fits and forecasts of Zika. Each is one cached task."""

from dataclasses import dataclass, replace

from brazil.results import Fit, Sampling
from common.effort import Effort

from spatial_sir.filter import MomentFilter, Predictive, Unknowns
from spatial_sir.inference import Priors
from spatial_sir.model import Array, Model

DEFAULT = Unknowns(drift=True, noise=True, imports=True, reporting_rate="one")  # as in `fit`


@dataclass(frozen=True, kw_only=True, eq=False)
class FilterFit(Fit):
    """A fit of the moment filter to every week."""

    predictive: Predictive  # of each week, given those before it
    reproduction: Array  # (draw, week, site)


@dataclass(frozen=True, eq=False)
class Forecast:
    """A fit of the moment filter to the first weeks."""

    sampling: Sampling
    predictive: Predictive  # of the weeks that follow


def moment_filter(
    counts: Array,
    model: Model,
    lead: int,
    unknowns: Unknowns,
    priors: Priors | None,
    seed: list[int],
    effort: Effort,
) -> FilterFit:
    """The filter's fit to every week, with its one-step predictions and reproduction numbers."""
    method = MomentFilter(counts, model, lead=lead, unknowns=unknowns, priors=priors)
    posterior = method.fit(seed=seed, **effort)
    track = method.track(posterior)
    traces = {name: posterior.draws[name] for name in model.parameter_names}
    return FilterFit(
        sampling=Sampling.of(posterior),
        traces=traces,
        predictive=track.predictive,
        reproduction=track.reproduction,
    )


def forecast(
    past: Array, model: Model, lead: int, horizon: int, seed: list[int], effort: Effort
) -> Forecast:
    """Fit the weeks in `past`, and predict the next `horizon`."""
    # The given reporting rates were estimated from the whole series, so they are discarded.
    model = replace(model, reporting_rate=1.0)
    method = MomentFilter(past, model, lead=lead, unknowns=DEFAULT)
    posterior = method.fit(seed=seed, **effort)
    predictive = method.track(posterior, horizon=horizon).predictive
    return Forecast(Sampling.of(posterior), predictive[len(past) :])

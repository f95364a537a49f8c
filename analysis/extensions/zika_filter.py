"""Zika in Brazil by the moment filter, and forecasts. Run the section `zika` first."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd
from brazil import data, drawing, figures, labels, tables
from brazil.data import Country
from common.effort import Effort
from common.run import Call, Run, Sizes, section
from joblib import delayed
from zika import SEED, Stream

from extensions import zika_figures, zika_tables, zika_tasks
from extensions.filter_rows import LIBRARY_VERSION, add_rows, require_section
from extensions.zika_tasks import FilterFit, Forecast
from spatial_sir.filter import Unknowns
from spatial_sir.inference.priors import PAPERS_NU, Priors

FIRST_FORECAST_WEEK, HORIZON = 21, 4
# A scenario's place in its table is part of its seed, so add new ones at the end.
SCENARIOS = {
    "base": Unknowns(),  # the paper's assumptions, but for the filter's own prior on nu
    "extra_noise": Unknowns(noise=True, imports=True),
    "extra_noise_own_rates": Unknowns(noise=True, imports=True, reporting_rate="per_site"),
    "drift": replace(zika_tasks.DEFAULT, reporting_rate="known"),
    "drift_own_rate": zika_tasks.DEFAULT,
    "papers_prior": Unknowns(),
}
PRIORS = {"papers_prior": Priors(nu=PAPERS_NU)}


@dataclass(frozen=True, kw_only=True)
class FilterSizes(Sizes):
    filter_effort: Effort
    forecast_effort: Effort
    forecast_origins: Sequence[int]  # the weeks fitted before each forecast


FULL = FilterSizes(
    filter_effort=Effort(target_ess=400, max_iterations=300),
    forecast_effort=Effort(target_ess=100, max_iterations=100),
    forecast_origins=range(FIRST_FORECAST_WEEK - HORIZON, data.WEEKS),  # weeks 21-40, all horizons
)
QUICK = FilterSizes(
    filter_effort=Effort(target_ess=100, max_iterations=50),
    forecast_effort=Effort(target_ess=100, max_iterations=50),
    forecast_origins=(20, 30),
)


def main(run: Run[FilterSizes], country: Country) -> None:
    name, run.name = country.name, f"{country.name}_filter"
    require_section(run, name)
    fits, forecasts = fit_filter(run, country)

    scores = {scenario: zika_tables.one_step_scores(country, fit) for scenario, fit in fits.items()}
    for suffix, rows in {
        "": tables.estimates(country, fits, "filter"),
        "_diagnostics": tables.diagnostics(fits, scores, "filter"),
        "_conclusions": tables.conclusions(country, fits, "filter"),
    }.items():
        add_rows(run, name + suffix, tables.marked(country, rows))
    origins = zika_tables.forecast_origins(country, forecasts, FIRST_FORECAST_WEEK)
    for suffix, table in {
        "_filter": zika_tables.filter_parameters(fits),
        "_forecast_origins": origins,
        "_forecasts": zika_tables.forecast_scores(country, origins),
    }.items():
        run.table(name + suffix, tables.marked(country, table))

    shown = [("base", "full"), *(key for key in labels.SCENARIOS if key[1] == "filter")]
    for suffix, figure in {
        "_filter_estimates": figures.estimates(
            pd.read_csv(run.flags.tables / f"{name}.csv"), shown
        ),
        "_filter": zika_figures.filtered(country, fits["drift_own_rate"]),
        "_forecasts": zika_figures.forecasts(country, forecasts),
    }.items():
        run.figure(name + suffix, drawing.marked(country, figure))
    print(tables.digest(country, fits, "filter"))


def fit_filter(
    run: Run[FilterSizes], country: Country
) -> tuple[dict[str, FilterFit], dict[int, Forecast]]:
    """The filter's fits to every week, and its forecast from each origin."""
    sizes = run.sizes
    run.note(
        filter_effort=sizes.filter_effort,
        forecast_effort=sizes.forecast_effort,
        forecast_origins=list(sizes.forecast_origins),
    )
    fits = {
        name: delayed(zika_tasks.moment_filter)(
            country.counts,
            country.model,
            country.lead,
            unknowns,
            PRIORS.get(name),
            seed=[run.seed, Stream.FILTER_FIT, place],
            effort=sizes.filter_effort,
        )
        for place, (name, unknowns) in enumerate(SCENARIOS.items())
    }
    forecasts = {
        origin: forecast(country, origin, run.seed, sizes.forecast_effort)
        for origin in reversed(sizes.forecast_origins)  # the longest first
    }
    return run.parallel("fits", fits), run.parallel("forecasts", forecasts)


def forecast(country: Country, origin: int, seed: int, effort: Effort) -> Call:
    """The call that forecasts from the first `origin` weeks. It is handed no later count."""
    past, stream = country.counts[:origin], [seed, Stream.FORECAST, origin]
    return delayed(zika_tasks.forecast)(past, country.model, country.lead, HORIZON, stream, effort)


if __name__ == "__main__":
    with section(
        "zika_filter", __doc__, seed=SEED, full=FULL, quick=QUICK, library_version=LIBRARY_VERSION
    ) as run:
        main(run, data.load())

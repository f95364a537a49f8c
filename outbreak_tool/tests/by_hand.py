"""A stored fit of any size that is set by hand, with no fit."""

import numpy as np

from spatial_sir.workflow.results.stored import State, Stored


def stored_fit(outbreak, draws=40, **given):
    """Each value of `State` is broadcast from that `given`. By default one in a thousand is
    infectious, there is no noise but Poisson's, and all infections are reported."""
    people, sites = outbreak.population, len(outbreak.sites)
    by_site = {"exposed": 0, "infectious": people / 1000, "beta": 1.4, "transmission": 1}
    by_site |= {"susceptible": people - given.get("infectious", people / 1000), "reported": 1}
    shared = {"phi": 0.05, "eta": 1, "nu": 1}
    shared |= dict.fromkeys(["mixing", "imports", "waning", "reporting_noise"], 0)
    fields = {"cycle": np.ones((1, sites)), "latent_period": 0.0, "delay": 0.0} | given
    for values, shape in ((by_site, (draws, sites)), (shared, draws)):
        fields |= {name: np.full(shape, given.get(name, v), float) for name, v in values.items()}
    return Stored(
        outbreak=outbreak,
        state=State(**fields),
        rt=np.array([1.4, 1.2, 1.6]),
        growing=np.ones(sites),
        ahead=np.zeros((3, 1, sites + 1)),
        rate_given=False,
        generation_given=False,
        lost_draws=0,
        doubt="",
    )

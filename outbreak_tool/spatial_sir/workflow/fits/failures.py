"""A forecast for every cell, even where the moment equations fail on the way to it."""

from dataclasses import replace

import numpy as np

from spatial_sir.filter import Predictive, Track
from spatial_sir.filter.forecast.paths import ErrorVariances, joint_paths


def held(track: Track, seed: int = 0) -> Track:
    """The track, where a draw whose equations failed repeats its last prediction from then on.

    `by_draw` keeps its gaps, from which the check of the moment closure tells of them.
    """
    mean, variance = track.predictive.mean, track.predictive.variance
    if (sound := np.isfinite(mean + variance)).all():
        return track
    times = np.arange(mean.shape[1])[:, None]
    last = np.maximum.accumulate(np.where(sound, times, 0), axis=1)
    predictive = Predictive(*(np.take_along_axis(m, last, axis=1) for m in (mean, variance)))
    # Nothing says how the errors are related. Taking all as shared gives totals the widest range.
    ahead = predictive[track.infections.shape[1] :]
    none = np.zeros(ahead.mean.shape[1:])
    errors = ErrorVariances(shared=none + 1, own=none, reporting=none)
    paths = joint_paths(ahead, errors, len(track.paths), np.random.default_rng(seed))
    return replace(track, predictive=predictive, paths=paths)

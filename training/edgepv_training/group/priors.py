"""Pooling what the members have learned into the starting point of a new roof."""

from collections.abc import Mapping, Sequence

import numpy as np

from edgepv.core.series import Floats
from edgepv.models.day_ahead.regression import PENALTY, SIZE
from edgepv.models.ridge import Ridge
from edgepv.models.trained.part import Part

# How firmly a roof's weights are held to the group's: the inverse of how far roofs differ.
ROOF_PENALTY = 6.0
# The group's errors count in a gateway's bands as this many days of its own.
BAND_DAYS = 21


def fit_regression_prior(members: Sequence[Mapping[str, Ridge]]) -> Part:
    """For each source, since each is wrong in its own way."""
    sources = tuple(sorted({name for member in members for name in member}))
    weights = [shared_weights([m[name] for m in members if name in m]) for name in sources]
    arrays = {"weights": np.array(weights, dtype=np.float32).reshape(-1, SIZE)}
    return Part("regression-prior", {"penalty": ROOF_PENALTY}, arrays, sources=sources)


def shared_weights(ridges: Sequence[Ridge]) -> Floats:
    """The mean of a hierarchical regression, in which each roof deviates from it.

    Pooling the rows instead would let the longest history, and its shade, stand for all.
    """
    pooled = Ridge.empty(SIZE)
    for ridge in ridges:
        shrink = ROOF_PENALTY * np.linalg.inv(ridge.xx + ROOF_PENALTY * np.eye(SIZE))
        pooled.xx += shrink @ ridge.xx
        pooled.xy += shrink @ ridge.xy
    return pooled.solve(PENALTY, np.eye(SIZE)[0])  # toward the physics alone, as on a gateway


def fit_band_prior(counts: Sequence[Floats], days: int) -> Part:
    """From the error histograms of new gateways, which learned `days` days together."""
    roots = np.sqrt(np.sum(counts, axis=0) * BAND_DAYS / max(days, BAND_DAYS))
    unit = max(float(roots.max()), 1e-9) / np.iinfo(np.uint8).max
    return Part("band-prior", {"unit": unit}, {"roots": np.round(roots / unit).astype(np.uint8)})

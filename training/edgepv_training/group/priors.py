"""Pooling what the members have learned into the starting point of a new roof."""

from collections.abc import Mapping, Sequence

import numpy as np

from edgepv.core.series import Floats
from edgepv.models.day_ahead.regression import PHYSICS_ALONE, SIZE
from edgepv.models.ridge import Ridge
from edgepv.models.trained.part import Part

# The ridge penalties that pull each member's weights towards the group's, and the group's towards
# plain physics. Both are strong, since the weights must also hold in seasons that were not seen.
MEMBER_PENALTY, GROUP_PENALTY = 30.0, 8.0
# The penalty that pulls a gateway's weights towards the group's. A larger one helps in the first
# week, but slows learning in the second.
GATEWAY_PENALTY = 6.0
# The group's errors count in a gateway's bands as this many days of its own.
BAND_DAYS = 21


def fit_regression_prior(members: Sequence[Mapping[str, Ridge]]) -> Part:
    """Fit a prior for each weather source, since each source has its own errors."""
    sources = tuple(sorted({name for member in members for name in member}))
    weights = [shared_weights([m[name] for m in members if name in m]) for name in sources]
    arrays = {"weights": np.array(weights, dtype=np.float32).reshape(-1, SIZE)}
    return Part("regression-prior", {"penalty": GATEWAY_PENALTY}, arrays, sources=sources)


def shared_weights(ridges: Sequence[Ridge]) -> Floats:
    """Return the mean weights of a hierarchical regression, from which each roof deviates.

    Pooling the rows instead would let the longest history, with its shade, dominate the result.
    """
    pooled = Ridge.empty(SIZE)
    for ridge in ridges:
        shrink = MEMBER_PENALTY * np.linalg.inv(ridge.xx + MEMBER_PENALTY * np.eye(SIZE))
        pooled.xx += shrink @ ridge.xx
        pooled.xy += shrink @ ridge.xy
    return pooled.solve(GROUP_PENALTY, PHYSICS_ALONE.weights)


def fit_band_prior(counts: Sequence[Floats], days: int) -> Part:
    """Fit a prior for the bands from new gateways' error histograms, which total `days` days."""
    roots = np.sqrt(np.sum(counts, axis=0) * BAND_DAYS / max(days, BAND_DAYS))
    unit = max(float(roots.max()), 1e-9) / np.iinfo(np.uint8).max
    return Part("band-prior", {"unit": unit}, {"roots": np.round(roots / unit).astype(np.uint8)})

"""The roof's clear-sky power with no obstacles, as a mixture of planes.

The described arrays are the first plane. The others take up what the description gets wrong or
cannot say, such as an east and a west face on one meter, or a tracker.
"""

import numpy as np

from edgepv.core.series import Floats
from edgepv.models.daylight import PLANES
from edgepv.models.ridge import Ridge

DESCRIBED = np.eye(PLANES)[0]
# Of the fitted power. An hour this far below the fit, which a cloud or a shadow explains, has
# half the weight. Nothing but the edge of a cloud explains an hour above it.
BELOW, ABOVE = 0.05, 0.25
PENALTY = 0.3  # toward the described arrays; about what a few hours weigh
_FLOOR_PU = 0.15  # errors are relative, but not at dawn
_ROUNDS = 8


def envelope_weights(measured_pu: Floats, fitted_pu: Floats) -> Floats:
    """Return the weights with which least squares follows the upper edge of the readings."""
    scale = fitted_pu.clip(0) + _FLOOR_PU * measured_pu.max()
    miss = (measured_pu - fitted_pu) / scale
    weights: Floats = 1 / (1 + (miss / np.where(miss < 0, BELOW, ABOVE)) ** 2) / scale**2
    return weights


def fit_planes(planes_pu: Floats, measured_pu: Floats) -> Floats:
    """Return the weight of each row of `planes_pu`, by iteratively reweighted least squares."""
    described = planes_pu[0]
    high = described >= 0.5 * described.max()
    gain = np.quantile(measured_pu[high] / described[high], 0.8)
    weights = DESCRIBED
    for _ in range(_ROUNDS):
        ridge = Ridge.empty(PLANES)
        measured = measured_pu / gain
        ridge.update(planes_pu.T, measured, envelope_weights(measured, weights @ planes_pu), 1)
        weights = ridge.solve(PENALTY, DESCRIBED)
    return np.asarray(gain * weights)

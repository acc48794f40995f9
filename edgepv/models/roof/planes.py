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
# Mornings alone cannot tell a large roof from one that faces east. So while noon is never seen, as
# behind a full battery, each unseen hour is taken as described, with the weight of so many hours.
UNSEEN_HOUR_WEIGHT = 3
UNSEEN_GAIN = (1, 1.15)  # within these limits, the unseen hours share the gain of the seen ones
_NOON = slice(10, 14)
_FLOOR_PU = 0.15  # errors are relative, but not at dawn
_ROUNDS = 8


def envelope_weights(measured_pu: Floats, fitted_pu: Floats) -> Floats:
    """Return the weights with which least squares follows the upper edge of the readings."""
    scale = fitted_pu.clip(0) + _FLOOR_PU * measured_pu.max()
    miss = (measured_pu - fitted_pu) / scale
    weights: Floats = 1 / (1 + (miss / np.where(miss < 0, BELOW, ABOVE)) ** 2) / scale**2
    return weights


def fit_planes(planes_pu: Floats, measured_pu: Floats, day_pu: Floats, unseen: Floats) -> Floats:
    """Return the weight of each row of `planes_pu`, by iteratively reweighted least squares.

    `day_pu` holds the same planes in today's 24 hours, and `unseen` is the share of weeks in which
    each of those hours was not measured.
    """
    described, without_noon = planes_pu[0], unseen[_NOON].min()
    high = described >= 0.5 * described.max()
    gain = np.quantile(measured_pu[high] / described[high], 0.8)
    unseen_gain = np.clip(gain, *UNSEEN_GAIN)
    gain *= (unseen_gain / gain) ** without_noon
    measured, assumed = measured_pu / gain, day_pu[0] * unseen_gain / gain
    assumed_weights = (
        UNSEEN_HOUR_WEIGHT * without_noon * unseen * envelope_weights(assumed, assumed)
    )
    weights = DESCRIBED
    for _ in range(_ROUNDS):
        ridge = Ridge.empty(PLANES)
        ridge.update(planes_pu.T, measured, envelope_weights(measured, weights @ planes_pu), 1)
        if without_noon:
            ridge.update(day_pu.T, assumed, assumed_weights, 1)
        weights = ridge.solve(PENALTY, DESCRIBED)
    return np.asarray(gain * weights)

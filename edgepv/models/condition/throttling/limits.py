"""A hidden Markov model of one day, for each limit and each onset at once.

The hidden state of an hour is its sky, and whether the limit is off, coming on or on.
"""

import numpy as np

from edgepv.core.series import Floats
from edgepv.models.condition.logistic import logistic
from edgepv.models.condition.throttling.hours import (
    ODD_HOUR,
    SKY_CHANGES,
    SKY_INDEX,
    SPREAD_PU,
    Hours,
    along_skies,
    free_densities,
)

# The limits, each with the spread of its logarithm. A load varies by a factor from hour to hour,
# and a fixed cap with a load on top by much less. The first limit is an inverter switched off.
LOADS_PU, LOAD_SPREAD = np.array([0.002, 0.015, 0.03, 0.06, 0.11, 0.2]), 0.35
CAPS_PU, CAP_SPREAD_PU = np.array([0.045, 0.07, 0.1, 0.14, 0.19, *np.arange(5, 16) / 20]), 0.018
LIMITS_PU = np.append(LOADS_PU, CAPS_PU)
IS_LOAD = LOADS_PU.max() >= LIMITS_PU  # a steady load fits a low cap best
_LIMIT_SPREAD = np.append(
    np.full(len(LOADS_PU), LOAD_SPREAD), np.minimum(CAP_SPREAD_PU / CAPS_PU, LOAD_SPREAD / 2)
)
# Heat or a tracker flattens noon too, so a cap counts only where the clear sky is well above it.
_LEAST_CLEAR_PU = np.append(0 * LOADS_PU, 1.3 * CAPS_PU)

# The onsets: always, as with no battery; around noon, as at negative prices; or once the day has
# made so many hours at rated power, give or take what the night has left in the battery.
ALWAYS, AT_NOON = 0, 1
FILLED_H, FILLED_SPREAD = 0.35 * 1.4 ** np.arange(8), 0.15
ONSETS = 2 + len(FILLED_H)
WITHOUT_BATTERY = [ALWAYS, 2]  # the smallest battery is full within the first hour of sunshine
NOON_HOURS, BEGINS_AT_NOON = (9, 13), 0.12
WORKING_H = 0.2  # a roof that has made less by noon may be under snow
# While the limit comes on, as when a charge tapers, output is anywhere between it and the sun.
OFF, COMING, ON = range(3)
COMING_LASTS = 0.4
_COMES_SLOWLY = np.array([0, 0.3, *[0.8] * len(FILLED_H)])  # by onset
_ENDS = np.array([0.01, 0.25, *[0.03] * len(FILLED_H)])  # by onset, in an hour
_MOST_CERTAIN = 0.95  # that the limit comes on in any one hour
# A throttled roof may have shade too, so its free hours borrow this share of the rival's density.
SHADED_TOO = 0.3


def likelihoods(hours: Hours, shaded: Floats) -> tuple[Floats, float]:
    """Return the day's likelihood by onset and limit, and with a limit that never comes on.

    `shaded` is the rival's density, as (hours, skies).
    """
    densities, _ = _densities(hours, shaded)
    joint: Floats = _forward(_changes(hours), densities)[-1].sum(axis=(1, 3))
    return joint, along_skies(densities[:, OFF, 0])[1]


def chance_limited(hours: Hours, probability: Floats) -> Floats:
    """Return the chance that each hour gave less than the sun allowed, given that of each
    onset and limit."""
    (densities, limited), changes = _densities(hours, None), _changes(hours)
    filtered = _forward(changes, densities)
    later = probability[:, None, :, None] / filtered[-1].sum(axis=(1, 3), keepdims=True)
    chances = np.empty(len(filtered))
    for hour in reversed(range(len(filtered))):
        chances[hour] = np.vdot((filtered[hour] * later).sum(axis=0), limited[hour])
        later = _step(later * densities[hour], changes[hour], SKY_CHANGES.T)
    # Under a limit that always applies, a higher reading is more likely an appliance than a cloud.
    above: Floats = (hours.power_pu[:, None] > LIMITS_PU) @ probability[ALWAYS]
    return np.maximum(chances, above)


def _forward(changes: Floats, densities: Floats) -> list[Floats]:
    """Return each hour's joint density so far, as (onsets, limit's states, limits, skies)."""
    state = np.zeros((ONSETS, *densities.shape[1:]))
    state[:, OFF] = 1 / len(SKY_INDEX)
    filtered = []
    for change, density in zip(changes.swapaxes(2, 3), densities, strict=True):
        state = _step(state, change, SKY_CHANGES) * density
        filtered.append(state)
    return filtered


def _step(state: Floats, limit_changes: Floats, sky_changes: Floats) -> Floats:
    moved = limit_changes @ state.reshape(ONSETS, 3, -1)
    return (moved.reshape(-1, len(SKY_INDEX)) @ sky_changes).reshape(state.shape)


def _changes(hours: Hours) -> Floats:
    """Return the limit's chances of changing its state, as (hours, onsets, 3, 3)."""
    begins = np.ones((len(hours.number), ONSETS))
    around_noon = (hours.number >= NOON_HOURS[0]) & (hours.number <= NOON_HOURS[1])
    begins[:, AT_NOON] = BEGINS_AT_NOON * (around_noon & (hours.energy_h > WORKING_H))
    energy = np.concatenate([[0], hours.energy_h])[:, None]
    not_full = 1 / (1 + (energy / FILLED_H) ** (1 / FILLED_SPREAD))
    # A battery that an appliance has drawn on is soon full again.
    fills = np.maximum(1 - not_full[1:] / not_full[:-1], (1 - not_full[:-1]) / 2)
    begins[:, 2:] = np.minimum(fills, _MOST_CERTAIN)
    changes = np.zeros((*begins.shape, 3, 3))
    changes[..., OFF, OFF] = 1 - begins
    changes[..., OFF, COMING] = begins * _COMES_SLOWLY
    changes[..., OFF, ON] = begins * (1 - _COMES_SLOWLY)
    changes[..., COMING, COMING:] = COMING_LASTS, 1 - COMING_LASTS
    changes[..., ON, OFF], changes[..., ON, ON] = _ENDS, 1 - _ENDS
    return changes


def _densities(hours: Hours, shaded: Floats | None) -> tuple[Floats, Floats]:
    """Return the density of each hour's clear-sky index, and its share with the limit reached.

    Both are (hours, states of the limit, limits, skies).
    """
    sky, brighter, agrees = free_densities(hours)
    sky, brighter, odd = (sky + ODD_HOUR) * agrees, brighter * agrees, ODD_HOUR * agrees
    if shaded is not None:
        sky += SHADED_TOO * (shaded - sky)
    power = np.maximum(hours.power_pu, LIMITS_PU[0])[:, None]
    at_limit, higher = logistic(np.log(power), np.log(LIMITS_PU), _LIMIT_SPREAD)
    unreached = hours.clear_pu[:, None] < _LEAST_CLEAR_PU
    at_limit[unreached], higher[unreached] = 0, 1
    at_limit *= hours.clear_pu[:, None] / (power + SPREAD_PU)
    reached, free = np.zeros((2, len(power), 3, len(LIMITS_PU), len(SKY_INDEX)))
    reached[:, COMING] = (1 - higher[..., None]) * (brighter / SKY_INDEX)[:, None]
    reached[:, ON] = at_limit[..., None] * brighter[:, None]
    free[:, OFF] = sky[:, None]
    free[:, COMING:] = (higher[..., None] * sky[:, None] + odd[:, None])[:, None]
    density = reached + free
    return density, reached / density

"""A day's hours under clouds, which are a Markov chain, and behind obstacles."""

from typing import NamedTuple

import numpy as np

from edgepv.core.series import Floats, Ints
from edgepv.models.condition.logistic import logistic

# The sky of an hour is clear, broken or overcast. Each has a clear-sky index with a spread.
SKY_INDEX = np.array([0.98, 0.7, 0.28])
SKY_SPREAD = np.array([0.06, 0.11, 0.09])
SKY_CHANGES = np.array([[0.85, 0.13, 0.02], [0.17, 0.66, 0.17], [0.02, 0.11, 0.87]])
SPREAD_PU = 0.008  # what the meter and the exact horizon add under a low sun
ODD_HOUR = 0.01  # the density of an hour that nothing here explains
WRONG_SKY = 0.02  # the weight that any sky keeps, whatever the forecast or the satellite says

# What an obstacle may leave of an hour's sunshine. The last allows for a clear sky set too low.
SHADES = np.array([0.0, 0.07, 0.1, 0.14, 0.19, 0.26, 0.35, 0.47, 0.62, 0.8, 1.0, 1.25])
SHADE_PRIOR = np.array([*[0.01] * 10, 0.87, 0.03])
# Clouds light up a shaded roof, since their light comes from all of the sky.
_CLOUD_LIGHT = np.outer((1 - SHADES).clip(0) * (SHADES > 0), [0, 0.1, 0.1])
_SHADED_INDEX = np.outer(SHADES, SKY_INDEX) + _CLOUD_LIGHT
_SHADED_SPREAD = 0.1 + 0.9 * _SHADED_INDEX / SKY_INDEX  # over that of a free hour


class Hours(NamedTuple):
    """The hours of a day that can be judged, in order."""

    number: Ints  # from solar midnight
    power_pu: Floats
    clear_pu: Floats  # of the roof with no obstacles
    energy_h: Floats  # what the day had made before each hour, in hours at rated power
    given_index: Floats  # the clear-sky index by the forecast or a satellite; NaN for none
    given_error: float


def free_densities(hours: Hours) -> tuple[Floats, Floats, Floats]:
    """Return three arrays of (hours, skies) for a free roof: the density of each hour's
    clear-sky index, the chance of a higher one, and how well that sky agrees with the given."""
    spread = SKY_SPREAD + SPREAD_PU / hours.clear_pu[:, None]
    return *logistic((hours.power_pu / hours.clear_pu)[:, None], SKY_INDEX, spread), _agrees(hours)


def shaded_densities(hours: Hours) -> Floats:
    """Return (hours, SHADES, skies): the density of each hour's clear-sky index."""
    index = (hours.power_pu / hours.clear_pu)[:, None, None]
    spread = (SKY_SPREAD + SPREAD_PU / hours.clear_pu[:, None, None]) * _SHADED_SPREAD
    return (logistic(index, _SHADED_INDEX, spread)[0] + ODD_HOUR) * _agrees(hours)[:, None]


def along_skies(densities: Floats) -> tuple[Floats, float]:
    """Run the forward algorithm on densities of (hours, skies).

    Return each hour's sky given the hours before it, not normalised, and the day's likelihood.
    """
    sky, expected = np.full(len(SKY_INDEX), 1 / len(SKY_INDEX)), np.empty_like(densities)
    for hour, density in enumerate(densities):
        expected[hour] = sky = sky @ SKY_CHANGES
        sky = sky * density
    return expected, float(sky.sum())


def _agrees(hours: Hours) -> Floats:
    apart = np.minimum(hours.given_index, 1)[:, None] - SKY_INDEX
    agrees = np.exp(-0.5 * apart**2 / (hours.given_error**2 + SKY_SPREAD**2))
    return np.where(np.isnan(agrees), 1, agrees) + WRONG_SKY

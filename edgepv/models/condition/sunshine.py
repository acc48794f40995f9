"""The chance that the sun shone in each hour, judged by everything but that hour's own reading.

A low reading shows shade only if the sun shone, and a dull day shows nothing.
"""

import numpy as np

from edgepv.core.series import Floats
from edgepv.models.condition.sky import GivenSky

# Between these clear-sky indices an hour goes from cloudy to sunny.
CLOUDY_INDEX, SUNNY_INDEX = 0.6, 0.9
MEMORY_H = 4  # what one hour tells of another falls by e over this time
# What the forecast and a satellite weigh against the day's other hours.
FORECAST_SHARE, SATELLITE_SHARE = 0.25, 0.6
MOST_CHANCE = 0.9  # a lone cloud can always pass
# What a sunny hour usually gives of the clear sky, which is that of a day's best hour.
USUAL_SUNNY_INDEX = 0.95
_PRIOR_WEIGHT = 0.3  # of an hour of sunshine

_APART = np.abs(np.arange(24)[:, None] - np.arange(24))
_NEARNESS = np.exp(-(_APART - 1) / MEMORY_H) * (_APART > 0)


def chance_of_sunshine(index: Floats, beam_share: Floats, sky: GivenSky) -> Floats:
    """Return each hour's chance of sunshine, from `index`, the measured clear-sky indices.

    An hour weighs as much as the share of beam in its clear sky.
    """
    sunny, weight = _sunny(index), beam_share * ~np.isnan(index)
    mean = _NEARNESS @ (weight * sunny) / (_NEARNESS @ weight + _PRIOR_WEIGHT)
    # Any other low hour may be shaded too, so the nearest sunny hour counts beside the mean.
    by_readings = (mean + (_NEARNESS * sunny * weight).max(axis=1)) / 2
    share = ~np.isnan(sky.index) * (SATELLITE_SHARE if sky.is_observed else FORECAST_SHARE)
    chance: Floats = MOST_CHANCE * (by_readings + share * (_sunny(sky.index) - by_readings))
    return chance


def sunny_index(index: Floats, clear_pu: Floats) -> float:
    """Return the mean clear-sky index of the day's sunny hours, which haze and heat change."""
    sunny = index > (CLOUDY_INDEX + SUNNY_INDEX) / 2
    total = clear_pu[sunny] @ np.minimum(index[sunny], 1.1) + _PRIOR_WEIGHT * USUAL_SUNNY_INDEX
    return float(total / (clear_pu[sunny].sum() + _PRIOR_WEIGHT))


def _sunny(index: Floats) -> Floats:
    return np.minimum(np.fmax((index - CLOUDY_INDEX) / (SUNNY_INDEX - CLOUDY_INDEX), 0), 1)

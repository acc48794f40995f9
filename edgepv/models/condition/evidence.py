"""What one day's hours say of the roof's level.

`index` is always the measured power over the roof's clear sky, by hour, and NaN in the hours that
cannot be judged.
"""

import numpy as np

from edgepv.core.series import Floats
from edgepv.models.condition.level import Evidence
from edgepv.models.condition.season import low_sun
from edgepv.models.condition.sky import GivenSky
from edgepv.models.daylight import Daylight

BEST_HOUR, SATELLITE = range(2)
# The chance of a bright hour in a whole day, by the forecast's best clear-sky index, and with no
# forecast. The level filter learns how far the site differs.
FORECAST_INDEX, BRIGHT_CHANCE = (0.3, 0.6, 0.9), (0.05, 0.4, 0.85)
USUAL_BRIGHT_CHANCE = 0.65
# Only a cloudless day keeps its clear-sky index near its best for most hours. That multiplies the
# odds of a bright hour by the first number, and the lack of it by the second.
EVEN_SHARE, EVEN_HOURS = 0.92, 4
EVEN_ODDS, UNEVEN_ODDS = 5, 0.6
# On a long day of sunshine, one or two hours that stand out are an error of the clear sky's shape
# or of the meter. The level is then taken from the third best hour.
LONG_DAY_HOURS, ODD_HOURS_WITHIN, ABOVE_THIRD_BEST = 6, 1.3, 1.03
SATELLITE_CHANCE = 0.9  # that a satellite has not mistaken fog or snow for something else
WHOLE_DAY_SHARE = 0.6  # of a day's clear-sky energy, that its high sun holds
_DULL_LEVEL = -0.3  # the least by which a best hour without sunshine is expected to fall short


def by_best_hour(index: Floats, clear_pu: Floats, sky: GivenSky, day: Daylight) -> Evidence | None:
    """Judge the day by its best hour, since clouds, shade and throttling only take away."""
    judged = ~np.isnan(index)
    if not len(ordered := np.sort(index[judged])):
        return None
    best = max(ordered[-1], 1e-4)
    if len(ordered) >= LONG_DAY_HOURS and best < ODD_HOURS_WITHIN * ordered[len(ordered) // 3]:
        best = min(best, ABOVE_THIRD_BEST * ordered[-3])
    evidence = Evidence(float(np.log(best)), USUAL_BRIGHT_CHANCE)
    if (forecast := np.fmax.reduce(sky.index[judged])) > 0:
        chance = float(np.interp(forecast, FORECAST_INDEX, BRIGHT_CHANCE))
        evidence = Evidence(evidence.level, chance, min(np.log(forecast), _DULL_LEVEL))
    is_even = len(ordered) >= EVEN_HOURS and ordered[len(ordered) // 3] > EVEN_SHARE * best
    odds = evidence.chance / (1 - evidence.chance) * (EVEN_ODDS if is_even else UNEVEN_ODDS)
    part = min(clear_pu[judged].sum() / (WHOLE_DAY_SHARE * clear_pu.sum()), 1)
    return evidence._replace(
        chance=part**0.25 * odds / (1 + odds), noisiness=low_sun(day) ** 0.5 / part**0.25
    )


def by_satellite(index: Floats, clear_pu: Floats, sky: GivenSky, day: Daylight) -> Evidence | None:
    """Compare all hours with the satellite's sky. Sunny hours are surest, and weigh most."""
    judged = ~np.isnan(index + sky.index)
    seen = sky.index[judged]
    weight = clear_pu[judged] * np.minimum(seen, 1) ** 4
    if not (expected := weight @ seen) > 0:
        return None
    level = float(np.log(max(weight @ index[judged] / expected, 1e-4)))
    part = min(weight.sum() / (WHOLE_DAY_SHARE * clear_pu.sum()), 1)
    return Evidence(level, SATELLITE_CHANCE, _DULL_LEVEL, low_sun(day) / part**0.5, SATELLITE)

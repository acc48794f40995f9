"""What the roof could have given in slots whose readings are only lower bounds.

Leaving those slots out would leave the dull hours alone to learn from, since it is the bright
ones that fill a battery.
"""

from dataclasses import dataclass

import numpy as np

from edgepv.core.grid import fill_between, interpolate_hours
from edgepv.core.series import Floats, Ints
from edgepv.core.times import DAY_S, SLOTS_PER_DAY, SLOTS_PER_HOUR
from edgepv.models.condition.logistic import sigmoid
from edgepv.models.condition.sky import GivenSky
from edgepv.models.day_ahead.day_forecast import DayForecast
from edgepv.models.roof.shade import shaded

MEMORY_SLOTS = 12  # a free reading's weight falls by e in this time
# What the given sky weighs against free readings, which are weighed by their squared clear sky.
FORECAST_WEIGHT, SATELLITE_WEIGHT = 0.2, 2.0
# The forecast learns from the imputed values and would drift with them, so physics is mixed in.
PHYSICS_SHARE = 0.5
# A free reading that is taken for a lower bound does little harm, so this chance is enough.
SURE_ENOUGH = 0.35
MAX_INDEX = 1.15  # the clear sky of a roof that is seen only in the morning may be set too low
_WEIGHTS = np.exp(-np.abs(np.arange(1 - SLOTS_PER_DAY, SLOTS_PER_DAY)) / MEMORY_SLOTS)


@dataclass(frozen=True, eq=False)
class Imputed:
    """The power by slot, with estimates in place of the throttled readings."""

    mean_pu: Floats
    # With an error of the likely size. Bands that learned from the mean would be too narrow.
    sample_pu: Floats


def uncertainty(slots: Ints | int) -> Floats:
    """Return the share of the usual error that an estimate has so many slots after a reading."""
    share: Floats = np.sqrt(1 - np.exp(-slots / (2 * SLOTS_PER_HOUR)))
    return share


def under_the_sky(
    power_pu: Floats, free: Floats, forecast: DayForecast, sky: GivenSky, load_only: float = 0.0
) -> Floats:
    """Return the power of the roof with no obstacles under the given sky.

    The nearest readings correct that sky, each by the chance that it is `free` of disturbance.
    `load_only` is the chance that no bright hour is ever free, which leaves only physics to trust.
    """
    roof, learned = forecast.roof, forecast.power_pu / forecast.unshaded
    learned = (learned + 0.006) / (roof.hour_free_pu + 0.01)
    if sky.is_observed:
        index, its_weight = fill_between(sky.index, 0), SATELLITE_WEIGHT
    else:
        physics = np.where(np.isnan(sky.index), learned, sky.index.clip(max=1))
        share = PHYSICS_SHARE + (1 - PHYSICS_SHARE) * load_only
        index, its_weight = learned + share * (physics - learned), FORECAST_WEIGHT
    clear = roof.free_pu + 1e-4
    expected = interpolate_hours(index)
    weight = free**4 * ~np.isnan(power_pu) * roof.shaded_pu**2
    miss = (np.fmax(power_pu, 0) - shaded(expected * clear, clear, roof.hidden_pu)) / clear
    evidence = np.convolve(_WEIGHTS, weight, "valid")
    expected += np.convolve(_WEIGHTS, weight * miss, "valid") / (evidence + its_weight)
    unshaded: Floats = expected.clip(0, MAX_INDEX) * roof.free_pu
    return unshaded


def impute(
    power_pu: Floats,
    throttled: Floats,
    usual_share: Floats,
    forecast: DayForecast,
    sky: GivenSky,
    load_only: float,
) -> Imputed:
    """Estimate the throttled slots.

    `throttled` is the chance of throttling in each slot, and `usual_share` is the share of recent
    days on which each hour was throttled.
    """
    # With no battery, a load looks like a cloud. So the few hours that seem free are not trusted.
    usually = load_only * usual_share.repeat(SLOTS_PER_HOUR)
    throttled = np.maximum(np.minimum(throttled / SURE_ENOUGH, 1), usually)
    roof, clear = forecast.roof, forecast.slot_clear_pu
    unshaded = under_the_sky(power_pu, 1 - throttled, forecast, sky, load_only)
    estimate = shaded(unshaded, roof.free_pu, roof.hidden_pu)
    free, slots = (throttled < 0.5) & ~np.isnan(power_pu), np.arange(SLOTS_PER_DAY)
    apart = np.minimum(
        slots - np.maximum.accumulate(np.where(free, slots, -SLOTS_PER_DAY)),
        np.minimum.accumulate(np.where(free, slots, 2 * SLOTS_PER_DAY)[::-1])[::-1] - slots,
    )
    index = estimate / (clear + 1e-4)
    spread = (0.1 + 0.7 * index * np.maximum(1 - index, 0)) * clear * uncertainty(apart)
    spread *= min(sky.error / 0.4, 1)
    # Evenly spread over the days, and the same whenever a day is learned again.
    rank = forecast.day.sun.start_s // DAY_S * (5**0.5 - 1) / 2 % 1 * 0.98 + 0.01
    # The estimate's error is logistic. Where it would put the truth below the reading, the limit
    # was hardly reached, and the reading is the truth. A load alone leaves no such cases.
    scale = spread / 1.7 + 1e-9
    above = np.nan_to_num(estimate - power_pu) / scale
    possible = 1 - load_only * sigmoid(-above)
    mean = scale * np.logaddexp(0, above) / possible
    exceeded = (1 - rank) * possible
    sample = scale * np.maximum(above + np.log(1 / exceeded - 1), 0)
    return Imputed(power_pu + throttled * mean, power_pu + throttled * sample)

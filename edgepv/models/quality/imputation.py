"""What the roof could have given in slots whose readings are only lower bounds.

Leaving them out would leave the dull hours alone to learn from, since it is the bright ones that
fill a battery.
"""

from dataclasses import dataclass

import numpy as np

from edgepv.core.grid import interpolate_hours
from edgepv.core.series import Bools, Floats, Ints
from edgepv.core.times import DAY_S, SLOTS_PER_DAY, SLOTS_PER_HOUR
from edgepv.models.day_ahead.day_forecast import DayForecast

MEMORY_SLOTS = 12  # a free reading's weight falls by e in this time
FORECAST_WEIGHT = 0.02  # against free readings, weighed by their squared clear sky
LEVEL_WEIGHT = 1.0  # likewise, of physics as it stands: about 20 minutes of a bright morning
PHYSICS_SHARE = 0.5
# A roof that faces east has mornings far above a wrong orientation's, but no such noon.
MAX_OVER_PHYSICS = 1.1
_WEIGHTS = np.exp(-np.abs(np.arange(1 - SLOTS_PER_DAY, SLOTS_PER_DAY)) / MEMORY_SLOTS)


@dataclass(frozen=True, eq=False)
class Imputed:
    """By slot; free readings are as they were."""

    mean_pu: Floats
    # With an error of the likely size. Bands that learned from the mean would be too narrow.
    sample_pu: Floats


def uncertainty(slots: Ints | int) -> Floats:
    """The share of its usual error that the sky has, so long after it was last seen."""
    share: Floats = np.sqrt(1 - np.exp(-slots / (2 * SLOTS_PER_HOUR)))
    return share


def impute(power_pu: Floats, censored: Bools, forecast: DayForecast, peak_pu: float) -> Imputed:
    """The forecast's clear-sky index, corrected by the nearest free readings of the day."""
    if not censored.any():
        return Imputed(power_pu, power_pu)
    bound = np.nan_to_num(power_pu)
    own, physics = forecast.slot_clear_pu + 1e-4, forecast.day.clear_pu + 1e-4
    free = ~censored & ~np.isnan(power_pu)
    weight = free * own**2
    # The forecast and the roof's own curve are learned from these values, and would drift without
    # physics, at the level that the day's free slots have against it.
    level = (weight @ (own / physics).clip(0, 2) + LEVEL_WEIGHT) / (weight.sum() + LEVEL_WEIGHT)
    most = max(MAX_OVER_PHYSICS * physics.max(), peak_pu)
    clear = np.minimum(own ** (1 - PHYSICS_SHARE) * (level * physics) ** PHYSICS_SHARE, most)
    unlearned = interpolate_hours(
        (forecast.physics_pu + 0.006) / (forecast.day.hour_clear_pu + 0.01)
    )
    expected = (1 - PHYSICS_SHARE) * forecast.slot_pu / own + PHYSICS_SHARE * np.minimum(
        unlearned, 1
    )
    evidence = np.convolve(_WEIGHTS, weight, "valid")
    residual = np.convolve(_WEIGHTS, weight * np.nan_to_num(power_pu / own - expected), "valid")
    index = np.clip(expected + residual / (evidence + FORECAST_WEIGHT), 0, 1.05)
    slots = np.arange(SLOTS_PER_DAY)
    apart = np.minimum(
        slots - np.maximum.accumulate(np.where(free, slots, -SLOTS_PER_DAY)),
        np.minimum.accumulate(np.where(free, slots, 2 * SLOTS_PER_DAY)[::-1])[::-1] - slots,
    )
    spread = (0.07 + 0.55 * index * np.maximum(1 - index, 0)) * clear
    spread *= uncertainty(apart) * (1 + LEVEL_WEIGHT / (weight.sum() + LEVEL_WEIGHT))
    # Evenly spread over the days, and the same whenever a day is learned again.
    rank = forecast.day.sun.start_s // DAY_S * (5**0.5 - 1) / 2 % 1 * 0.98 + 0.01
    logistic = np.log(rank / (1 - rank)) / 1.7
    # The mean of the larger of the estimate and the bound, were the error logistic.
    mean = power_pu + spread / 1.7 * np.logaddexp(
        0, 1.7 * (index * clear - bound) / (spread + 1e-9)
    )
    sample = np.maximum(index * clear + logistic * spread, power_pu)
    return Imputed(np.where(censored, mean, power_pu), np.where(censored, sample, power_pu))

"""A forecast by five-minute slot, as it passes from one stage to the next."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edgepv.core.grid import coarsen, refine
from edgepv.core.series import Floats, Ints
from edgepv.core.times import SLOTS_PER_DAY, SLOTS_PER_HOUR
from edgepv.models.day_ahead.day_forecast import DayForecast, slot_shape
from edgepv.models.day_ahead.weather_buffer import NO_WEATHER
from edgepv.models.daylight import brightest_pu

# The edge of a cloud can add a third to the clear sky.
CLOUD_ENHANCEMENT = 1.35
MEASURED, WEATHER, SEASON = range(3)
TODAY = slice(SLOTS_PER_DAY, 2 * SLOTS_PER_DAY)  # of a series that starts with yesterday


@dataclass(frozen=True, eq=False)
class PowerSeries:
    power_pu: Floats
    error_pu: Floats  # the expected size of the error
    clear_pu: Floats
    max_pu: Floats
    lead_class: Ints
    basis: Ints  # MEASURED, WEATHER or SEASON
    quantile_shifts: Floats  # (slots, levels), of `trained.bands`; no levels without a bundle's

    def __getitem__(self, slots: slice | Ints) -> "PowerSeries":
        return PowerSeries(*[column[slots] for column in vars(self).values()])

    def coarsened(self, width: int) -> "PowerSeries":
        """Average each `width` slots. A mean takes the lead class and basis of its last slot."""
        columns = np.array([self.power_pu, self.error_pu, self.clear_pu, self.max_pu])
        power, error, clear, most = coarsen(columns, width)
        last = slice(width - 1, None, width)
        shifts = self.quantile_shifts[width // 2 :: width]
        return PowerSeries(
            power, error, clear, most, self.lead_class[last], self.basis[last], shifts
        )


def base_forecast(
    days: Sequence[DayForecast], corrected_pu: Floats | None, ceiling_pu: float
) -> PowerSeries:
    """Join the days from yesterday on, and add a dark day for a late nowcast to run into.

    `corrected_pu`, if given, replaces the power of their last hours.
    """
    by_slot = [each.slot_pu for each in days]
    if corrected_pu is not None:
        hours = np.array([each.power_pu for each in days])
        hours.ravel()[-len(corrected_pu) :] = corrected_pu
        skies = np.array([(each.slot_clear_pu, each.day.reference_pu) for each in days[1:]])
        by_slot[1:] = refine(hours[1:], slot_shape(hours[1:], skies[:, 0], skies[:, 1]))
    dark = np.zeros(SLOTS_PER_DAY)
    clear = np.concatenate([*(each.slot_clear_pu for each in days), dark])
    brightest = (brightest_pu(each.day.clear_pu, each.day.sun.ghi_clear) for each in days)
    physics = np.concatenate([*brightest, dark])
    lit = np.concatenate([*(each.day.lit for each in days), dark])
    most = np.minimum(CLOUD_ENHANCEMENT * np.maximum(clear, physics) + 0.03, ceiling_pu) * lit
    classes = np.concatenate([*(each.lead_class for each in days), np.full(24, NO_WEATHER)])
    return PowerSeries(
        power_pu=np.minimum(np.concatenate([*by_slot, dark]), most),
        error_pu=np.concatenate([*(each.slot_error_pu for each in days), dark]),
        clear_pu=clear,
        max_pu=most,
        lead_class=classes.repeat(SLOTS_PER_HOUR),
        basis=np.where(classes < NO_WEATHER, WEATHER, SEASON).repeat(SLOTS_PER_HOUR),
        quantile_shifts=np.zeros((len(clear), 0)),
    )

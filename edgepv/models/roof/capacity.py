"""How high the roof gets: its inverter's ceiling, and a lasting change in its size."""

from dataclasses import dataclass, field

import numpy as np

from edgepv.core.grid import coarsen
from edgepv.core.series import Floats
from edgepv.core.times import DAY_S
from edgepv.models.daylight import Daylight

DAYS = 45
RECENT_DAYS = 7  # fewer dull days in a row are common
CHANGE_KEPT_DAYS = 90  # after a season, a lower level is the usual one
# Of the usual best hour: under this the roof has shrunk, and over this a day is bright.
SHRUNK, BRIGHT = 0.66, 0.72
# Sunshine after dull weeks is no enlargement unless it is more than the stated kWp can give.
_MOST_TOP = 1.45


def _unknown() -> Floats:
    return np.full(DAYS, np.nan)


@dataclass(eq=False)
class CapacityTracker:
    """One value for each of the last days that were learned from, oldest first."""

    peak_pu: Floats = field(default_factory=_unknown)
    top: Floats = field(default_factory=_unknown)  # the best hour over the reference's best
    sunshine: Floats = field(default_factory=_unknown)  # the weather's energy over clear sky's
    clipped_pu: Floats = field(default_factory=_unknown)  # where the day was flat at its peak
    # The last lasting change, as new over old, and when it began.
    change: float = 1.0
    changed_s: int = 0
    old_top: float = 0.0

    @property
    def recent_peak_pu(self) -> float:
        return float(np.fmax.reduce(self.peak_pu, initial=0))

    @property
    def ceiling_pu(self) -> float:
        """Where an inverter clips, if three days were flat at what is still the peak."""
        peak = self.recent_peak_pu
        return peak if (self.clipped_pu >= 0.985 * peak).sum() >= 3 else np.inf

    def update(
        self, day: Daylight, clear_pu: Floats, sunshine: Floats, raw_pu: Floats, valid_pu: Floats
    ) -> bool:
        """True if the roof has just turned out to have changed for good.

        `sunshine` is the weather's energy over clear sky's, in each hour that has a forecast.
        """
        hours = coarsen(valid_pu)
        reference = coarsen(day.reference_pu)
        high = clear_pu > max(0.6 * clear_pu.max(), 0.05)
        if np.isnan(hours[high]).sum() * 2 >= high.sum():
            return False
        power = np.where(np.isnan(valid_pu), np.nan, raw_pu)
        peak = float(np.nanmax(power))
        flat = power >= 0.993 * peak
        clipped = flat.sum() >= 24 and np.ptp(day.reference_pu[flat]) > 0.02
        self.peak_pu = np.append(self.peak_pu[1:], peak)
        self.clipped_pu = np.append(self.clipped_pu[1:], peak if clipped else np.nan)
        self.top = np.append(self.top[1:], np.nanmax(hours) / reference.max())
        self.sunshine = np.append(self.sunshine[1:], sunshine[high].min())
        return self._note_change(day.sun.start_s)

    def _note_change(self, today_s: int) -> bool:
        since_s = today_s - self.changed_s
        if self.change < 1 and since_s < CHANGE_KEPT_DAYS * DAY_S:
            mended = self.top[-3:] > 0.8 * self.old_top
            if mended.sum() >= 2:
                self.change = 1.0
                self._forget_all_but(3)
                return True
        before, recent = np.sort(self.top[:-RECENT_DAYS]), np.sort(self.top[-RECENT_DAYS:])
        before = before[~np.isnan(before)]
        if len(before) < 14:
            return False
        usual = float(before[int(0.75 * len(before))])
        # A dull week is no fault. It takes days that should have been bright: by a weather
        # service that has been right about that, or as nearly every day here has a bright hour.
        fair = self.sunshine > 0.7
        kept = self.top[:-RECENT_DAYS][fair[:-RECENT_DAYS]] > BRIGHT * usual
        forecast_bright = fair[-RECENT_DAYS:].sum() >= 3 and len(kept) >= 4 and kept.mean() >= 0.8
        dependable = before[len(before) // 5] > BRIGHT * usual
        steady = recent[-3] > 0.8 * recent[-1]
        shrunk = recent[-1] < SHRUNK * usual and steady and (forecast_bright or dependable)
        grown = recent[-4] > 1.3 * before[-2] and recent[-4] > _MOST_TOP
        if not (shrunk or grown):
            return False
        self.change, self.old_top = float(recent[-2]) / usual, usual
        self.changed_s = today_s - (RECENT_DAYS - 1) * DAY_S
        self._forget_all_but(RECENT_DAYS if shrunk else 4)
        return True

    def _forget_all_but(self, days: int) -> None:
        for values in (self.peak_pu, self.top, self.sunshine, self.clipped_pu):
            values[:-days] = np.nan

"""How high the roof gets: its inverter's ceiling, and a lasting change in its size."""

from dataclasses import dataclass, field

import numpy as np

from edgepv.core.grid import coarsen
from edgepv.core.series import Floats
from edgepv.core.times import DAY_S
from edgepv.models.day_ahead.model import Plan
from edgepv.models.day_ahead.weather_buffer import TIERS

DAYS = 45
RECENT_DAYS = 7
CHANGE_KEPT_DAYS = 90
# Sunshine after dull weeks is no enlargement unless it is more than the stated kWp can give.
_MOST_TOP = 1.45


def _unknown() -> Floats:
    return np.full(DAYS, np.nan)


@dataclass(eq=False)
class Level:
    """One value for each of the last days that were learned from, oldest first."""

    peak_pu: Floats = field(default_factory=_unknown)
    top: Floats = field(default_factory=_unknown)  # the best hour over the reference's best
    promised: Floats = field(default_factory=_unknown)  # the weather's energy over clear sky's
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

    def learn(self, plan: Plan, raw_pu: Floats, sound_pu: Floats) -> bool:
        """True if the roof has just turned out to have changed for good."""
        hours = coarsen(sound_pu)
        reference = coarsen(plan.day.reference_pu)
        high = plan.clear_pu > max(0.6 * plan.clear_pu.max(), 0.05)
        if np.isnan(hours[high]).sum() * 2 >= high.sum():
            return False
        power = np.where(np.isnan(sound_pu), np.nan, raw_pu)
        peak = float(np.nanmax(power))
        flat = power >= 0.993 * peak
        clipped = flat.sum() >= 24 and np.ptp(plan.day.reference_pu[flat]) > 0.02
        told = (plan.tier[high] < TIERS).all()
        promised = plan.physics_pu.sum() / plan.day.hour_clear_pu.sum() if told else np.nan
        self.peak_pu = np.append(self.peak_pu[1:], peak)
        self.clipped_pu = np.append(self.clipped_pu[1:], peak if clipped else np.nan)
        self.top = np.append(self.top[1:], np.nanmax(hours) / reference.max())
        self.promised = np.append(self.promised[1:], promised)
        return self._note_change(plan.day.sun.start_s)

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
        # service that has kept such promises, or because here nearly every day has a bright hour.
        fair = self.promised > 0.7
        kept = self.top[:-RECENT_DAYS][fair[:-RECENT_DAYS]] > 0.72 * usual
        promised = fair[-RECENT_DAYS:].sum() >= 3 and len(kept) >= 4 and kept.mean() >= 0.8
        dependable = before[len(before) // 5] > 0.72 * usual
        steady = recent[-3] > 0.8 * recent[-1]
        shrunk = recent[-1] < 0.66 * usual and steady and (promised or dependable)
        grown = recent[-4] > 1.3 * before[-2] and recent[-4] > _MOST_TOP
        if not (shrunk or grown):
            return False
        self.change, self.old_top = float(recent[-2]) / usual, usual
        self.changed_s = today_s - (RECENT_DAYS - 1) * DAY_S
        self._forget_all_but(RECENT_DAYS if shrunk else 4)
        return True

    def _forget_all_but(self, days: int) -> None:
        for values in (self.peak_pu, self.top, self.promised, self.clipped_pu):
            values[:-days] = np.nan

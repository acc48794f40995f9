"""How high the roof gets: its inverter's ceiling, and a lasting change in its size."""

from dataclasses import dataclass, field

import numpy as np

from edgepv.grid import coarsen
from edgepv.models.day_ahead import Plan
from edgepv.models.tape import TIERS
from edgepv.series import Floats

DAYS = 45
RECENT_DAYS = 7


def _unknown() -> Floats:
    return np.full(DAYS, np.nan)


@dataclass(eq=False)
class Level:
    """One value for each of the last days that were learned from, oldest first."""

    peak_pu: Floats = field(default_factory=_unknown)
    # The best hour over the physics' clear sky, and the same as it was forecast.
    top: Floats = field(default_factory=_unknown)
    expected_top: Floats = field(default_factory=_unknown)
    clipped_pu: Floats = field(default_factory=_unknown)  # where the day was flat at its peak
    # The last lasting change, as new over old, and when it began.
    change: float = 1.0
    changed_s: int = 0

    @property
    def recent_peak_pu(self) -> float:
        return float(np.fmax.reduce(self.peak_pu, initial=0))

    @property
    def ceiling_pu(self) -> float:
        """Where an inverter clips, if three days were flat at what is still the peak."""
        peak = self.recent_peak_pu
        return peak if (self.clipped_pu >= 0.985 * peak).sum() >= 3 else np.inf

    def learn(self, plan: Plan, raw_pu: Floats, target_pu: Floats) -> float:
        """Returns the factor by which the roof has changed for good, mostly 1."""
        sound = np.where(np.isnan(target_pu), np.nan, raw_pu)
        peak = float(np.fmax.reduce(sound, initial=0))
        flat = sound >= 0.993 * peak
        clear = plan.day.clear_pu[flat]
        clipped = flat.sum() >= 24 and np.ptp(clear) > 0.03 * peak
        physics = plan.day.hour_clear_pu
        high = physics > max(0.6 * physics.max(), 0.05)
        shares = coarsen(target_pu)[high] / physics[high]
        if np.isnan(shares).sum() * 2 >= len(shares):
            return 1.0
        told = (plan.tier[high] < TIERS).all()
        expected = (plan.power_pu[high] / physics[high]).max() if told else np.nan
        self.peak_pu = np.append(self.peak_pu[1:], peak)
        self.clipped_pu = np.append(self.clipped_pu[1:], peak if clipped else np.nan)
        self.top = np.append(self.top[1:], np.nanmax(shares))
        self.expected_top = np.append(self.expected_top[1:], expected)
        factor = self._shift()
        if factor != 1:
            self.top[:-RECENT_DAYS] *= factor
            self.peak_pu[:-RECENT_DAYS] *= factor
            self.expected_top[:] = np.nan
            undone = abs(np.log(self.change * factor)) < 0.2
            self.change = 1.0 if undone else factor
            self.changed_s = plan.day.sun.start_s - (RECENT_DAYS - 1) * 86400
        return factor

    def _shift(self) -> float:
        before, recent = np.sort(self.top[:-RECENT_DAYS]), np.sort(self.top[-RECENT_DAYS:])
        before = before[~np.isnan(before)]
        if len(before) < 14:
            return 1.0
        usual, best = before[int(0.75 * len(before))], recent[-2]
        if recent[-4] > 1.3 * before[-2]:
            return float(best / usual)
        # A dull week is no fault. It takes days that should have been bright: by the weather
        # forecast, or because at this site nearly every day has a bright hour.
        promised = (self.expected_top[-RECENT_DAYS:] > 0.7 * usual).sum() >= 4
        dependable = before[len(before) // 5] > 0.72 * usual
        if recent[-1] < 0.66 * usual and (promised or dependable) and recent[-4] > 0.7 * recent[-1]:
            return float(best / usual)
        return 1.0

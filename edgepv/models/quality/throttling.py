"""Recognising, with no signal, output that follows the house's load instead of the sun.

Appliances aside, a house draws about the same every day. A cloud can drop the output to that
level once. Throttling drops it there again and again, and seldom to the levels beside it. A
shadow does that too, so it also takes a sign that this is no shade.
"""

from dataclasses import dataclass, field

import numpy as np

from edgepv.core.grid import no_readings
from edgepv.core.series import Bools, Floats
from edgepv.core.times import DAY_S, SLOTS_PER_DAY, SLOTS_PER_HOUR
from edgepv.models.daylight import Daylight
from edgepv.models.quality.checks import runs_holding

DAYS = 14
KEPT_DAYS = 45  # a dull month does not mean that the limit is gone
APPLIANCE_SLOTS = 13  # what runs for up to an hour is not the base load
LOAD_SPREAD = 1.25  # by this factor a base load wanders, up or down
OFF_PU = 0.008  # all below counts as one level: switched off
STRETCH_SLOTS = 2 * SLOTS_PER_HOUR
DROP_SLOTS = 18  # a battery's charge tapers off within this time
DROP_FACTOR = 3.5
SUNNY_SHARE = 0.45  # of clear sky, allowing for haze and an overstated kWp
# Time at the level over time at those beside it. The limits lie above all that 12 unthrottled
# sites reached in any fortnight: after drops on three days or on more, and with no drop.
CONTRAST_OF_THREE, CONTRAST_OF_MORE, CONTRAST_ALL_DAY = 3.5, 2.5, 4.5
# Diffuse light goes with about the square root of the sun's, and a load with none of it.
MAX_LOAD_EXPONENT = 0.15
_LEVELS_PU = np.geomspace(OFF_PU, 0.3, 39)


@dataclass(eq=False)
class ThrottleDetector:
    # The last days that had readings, oldest first, without the slots that a signal explained.
    power_pu: Floats = field(default_factory=lambda: no_readings(DAYS).reshape(DAYS, -1))
    # What was last found, and when. Without a battery it begins at dawn, with no drop.
    level_pu: float = 0.0
    all_day: bool = False
    found_s: int = 0

    def predict(self, day: Daylight, power_pu: Floats) -> Bools:
        """Today's throttled slots so far. A mistake costs little: they become lower bounds."""
        if not self.is_active(day.sun.start_s):
            return np.zeros(SLOTS_PER_DAY, dtype=bool)
        level, clear, base = self.level_pu, day.clear_pu, base_level(power_pu)
        evidence = (np.abs(np.log(base / level)) < 2 * np.log(LOAD_SPREAD)) & (clear > 2 * level)
        sky: Floats | float = 0.9
        if not self.all_day:
            evidence &= np.maximum.accumulate(evidence & _after_drop(base, clear, 2.5 * level))
            sky = np.minimum(np.fmax.accumulate(base / (clear + 0.1)), 1)
        low = (base < 0.75 * sky * clear) & (base > level / LOAD_SPREAD**2)
        # A stretch that is still going on is believed at once.
        going_on = np.cumsum(~np.isnan(base[::-1]))[::-1] == 1
        weight = evidence * (1 + SLOTS_PER_HOUR * going_on)
        throttled = runs_holding(low | evidence, weight, SLOTS_PER_HOUR)
        # The reading in which it begins is partly throttled.
        return (throttled | np.roll(throttled, -3)) & ~np.isnan(power_pu)

    def update(self, day: Daylight, power_pu: Floats) -> None:
        self.power_pu = np.vstack([self.power_pu[1:], power_pu])
        clear, levels, today = day.clear_pu, _LEVELS_PU[:, None], base_level(power_pu)
        at = _near(today, clear, levels, -1, 1)
        if at.sum(axis=1).max() < STRETCH_SLOTS:
            return
        # Today proposes a level, and the fortnight decides.
        dropped = at & np.maximum.accumulate(
            at & _after_drop(today, clear, DROP_FACTOR * levels), 1
        )
        for all_day, slots in ((False, dropped), (True, at)):
            best = slots[slots.sum(axis=1).argmax()]
            if best.sum() >= STRETCH_SLOTS * (1 + all_day):
                level = float(np.median(today[best]))
                if (_level_all_day if all_day else _drops_to_level)(self.power_pu, day, level):
                    self.level_pu, self.all_day, self.found_s = level, all_day, day.sun.start_s
                    return

    def is_active(self, today_s: int) -> bool:
        return self.level_pu > 0 and today_s - self.found_s <= KEPT_DAYS * DAY_S


def base_level(power_pu: Floats) -> Floats:
    """The readings without their short peaks, along the last axis. Edges stay where they are."""
    half = APPLIANCE_SLOTS // 2
    lowest = _rolling(np.fmin, np.maximum(power_pu, OFF_PU), half, half)
    return np.where(np.isnan(power_pu), np.nan, _rolling(np.fmax, lowest, half, half))


def _drops_to_level(power_pu: Floats, day: Daylight, level_pu: float) -> bool:
    base, clear = base_level(power_pu), day.clear_pu
    at = _near(base, clear, level_pu, -1, 1)
    after = np.maximum.accumulate(at & _after_drop(base, clear, DROP_FACTOR * level_pu), axis=1)
    days = (at & after).sum(axis=1) >= STRETCH_SLOTS
    after &= days[:, None]
    beside = _near(base, clear, level_pu, -3, 3) & ~at & after
    at &= after
    contrast = at.sum() / (beside.sum() + STRETCH_SLOTS)
    if days.sum() < 3 or contrast < (CONTRAST_OF_THREE if days.sum() == 3 else CONTRAST_OF_MORE):
        return False
    sunlit = (base > DROP_FACTOR * level_pu) & (base > 0.55 * clear)
    first, last = np.flatnonzero(days)[[0, -1]]
    # A shadow that comes with the season does not go away again in between.
    sunlit_between = sunlit[first:last].any(axis=0) & (at[days].mean(axis=0) > 0.6)
    return bool(sunlit_between.sum() >= SLOTS_PER_HOUR / 2) or _is_load(power_pu, base, at, day)


def _level_all_day(power_pu: Floats, day: Daylight, level_pu: float) -> bool:
    base, clear = base_level(power_pu), day.clear_pu
    at = _near(base, clear, level_pu, -1, 1)
    days = at.sum(axis=1) >= STRETCH_SLOTS
    # Appliances lift the output above the level, so being there counts half.
    beside = (
        _near(base, clear, level_pu, -3, -1).sum() + _near(base, clear, level_pu, 1, 3).sum() / 2
    )
    most_days = days.sum() >= max(5, 2 / 3 * (~np.isnan(base)).any(axis=1).sum())
    stands_out = at[days].sum() >= CONTRAST_ALL_DAY * (beside + STRETCH_SLOTS)
    return bool(most_days and stands_out) and _is_load(power_pu, base, at & days[:, None], day)


def _is_load(power_pu: Floats, base_pu: Floats, at: Bools, day: Daylight) -> bool:
    """It stays level while the sun moves, and unlike a shadow it is not the same every day."""
    if np.median(base_pu[at]) <= OFF_PU * LOAD_SPREAD:
        return False
    rows, slots = np.nonzero(at)
    sun = np.log(day.sun.ghi_clear[slots] + 1)
    sun -= (np.bincount(rows, sun) / np.maximum(np.bincount(rows), 1))[rows]
    ignores_sun = sun.std() > 0.15 and sun @ np.log(base_pu[at]) < MAX_LOAD_EXPONENT * sun @ sun
    begins = at[at.any(axis=1)].argmax(axis=1)
    wanders = np.ptp(np.percentile(begins, [25, 75])) >= SLOTS_PER_HOUR / 2
    appliances = (power_pu[at] > 1.6 * base_pu[at]).mean() > 0.03
    return bool(ignores_sun and (wanders or appliances))


def _near(
    base_pu: Floats, clear_pu: Floats, level_pu: Floats | float, low: int, high: int
) -> Bools:
    """From so many spreads above the level to so many, where the sun could give far more."""
    inside = (base_pu > level_pu * LOAD_SPREAD**low) & (base_pu <= level_pu * LOAD_SPREAD**high)
    return inside & (clear_pu > np.maximum(2.2 * level_pu, 0.12))


def _after_drop(base_pu: Floats, clear_pu: Floats, from_pu: Floats | float) -> Bools:
    before = _rolling(np.fmax, base_pu, DROP_SLOTS, 0)
    return (before > from_pu) & (before > SUNNY_SHARE * clear_pu)


def _rolling(extreme: np.ufunc, values: Floats, before: int, after: int) -> Floats:
    """The least or the most in a window, which doubles until it is wide enough."""
    gaps = (np.full((*values.shape[:-1], count), np.nan) for count in (before, after))
    values, width = np.concatenate([next(gaps), values, next(gaps)], axis=-1), 1
    while step := min(width, before + after + 1 - width):
        values, width = extreme(values[..., step:], values[..., :-step]), width + step
    return values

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
APPLIANCE_SHARE = 0.03  # of a home's daytime, at the least
LOAD_SPREAD = 1.25  # by this factor a base load wanders, up or down
OFF_PU = 0.008  # all below counts as one level: switched off
STRETCH_SLOTS = 2 * SLOTS_PER_HOUR
DROP_SLOTS = 18  # a battery's charge tapers off within this time
DROP_FACTOR = 3.5
SUNNY_SHARE = 0.45  # of clear sky, allowing for haze and an overstated kWp
# Time at the level over time at those beside it: after drops on three days or on more, and with
# no drop. With the other conditions, these let none of 12 unthrottled sites through.
CONTRAST_OF_THREE, CONTRAST_OF_MORE, CONTRAST_OF_CAP = 3.5, 2.5, 3.0
# Diffuse light goes with about the square root of the sun's, and a load with none of it.
MAX_LOAD_EXPONENT = 0.15
SUN_CHANGE = 0.2  # the standard deviation of its logarithm that it takes to tell the two apart
LOAD_PU = 0.1  # the most that is all load; above it, the rest is a steady export limit
_LEVELS_PU = np.append(np.geomspace(OFF_PU, 0.2, 35), np.arange(0.22, 0.9, 0.02))


@dataclass(eq=False)
class ThrottleDetector:
    # The last days that had readings, oldest first, without the slots that a signal explained.
    power_pu: Floats = field(default_factory=lambda: no_readings(DAYS).reshape(DAYS, -1))
    # What was last found, and when. Without a battery there is no drop: the output rises to the
    # load plus the export limit, and stays there.
    level_pu: float = 0.0
    is_cap: bool = False
    found_s: int = 0
    _filling: float | None = None  # see `_energy_that_fills`; not stored

    def predict(self, day: Daylight, power_pu: Floats) -> Bools:
        """Today's throttled slots so far. A mistake costs little: they become lower bounds."""
        if not self.is_active(day.sun.start_s):
            return np.zeros(SLOTS_PER_DAY, dtype=bool)
        level, clear, base = self.level_pu, day.clear_pu, base_level(power_pu)
        if self.is_cap:
            return base > level / _spread(level) ** 2
        at = _near(base, clear, level, -2, 2)
        before = _rolling(np.fmax, power_pu, DROP_SLOTS, 0)
        at &= np.maximum.accumulate(at & (before > np.maximum(2.5 * level, 0.25 * clear)))
        sky = np.minimum(np.fmax.accumulate(power_pu / (clear + 0.05)), 1)
        low = (power_pu < 0.85 * sky * clear) & (base > level / LOAD_SPREAD**2)
        if self._filling is None:
            self._filling = _energy_that_fills(self.power_pu, clear, level)
        # Appliances and slow readings can hide the level, but not that the battery must be full.
        full = low & (np.nancumsum(power_pu) >= self._filling)
        slots = np.flatnonzero(at)
        # A stretch that is still going on is believed at once.
        if not len(slots) or (
            len(slots) < SLOTS_PER_HOUR and not np.isnan(base[slots[-1] + 1 :]).all()
        ):
            return full
        # With the taper before it, the appliances within it, and any that has just come on.
        low[: max(slots[0] - DROP_SLOTS - APPLIANCE_SLOTS, 0)] = False
        low[slots[-1] + APPLIANCE_SLOTS :] = False
        # It began during the reading before the first that shows it, however long that is.
        before_it = slice(max(slots[0] - SLOTS_PER_HOUR, 0), slots[0])
        at[before_it] = power_pu[before_it] == power_pu[slots[0] - 1]
        return runs_holding(low | at, at, 1) | (low & np.maximum.accumulate(at)) | full

    def update(self, day: Daylight, power_pu: Floats) -> None:
        """Today proposes a level, and the fortnight decides."""
        self.power_pu, self._filling = np.vstack([self.power_pu[1:], power_pu]), None
        clear, levels, today = day.clear_pu, _LEVELS_PU[:, None], base_level(power_pu)
        at = _near(today, clear, levels, -1, 1)
        proposed = np.flatnonzero(at.sum(axis=1) >= STRETCH_SLOTS)
        if not len(proposed):
            return
        at, levels = at[proposed], levels[proposed]
        dropped = at & _since_drop(at, power_pu, clear, levels)
        for is_cap, slots in ((True, at), (False, dropped)):
            if (best := slots[slots.sum(axis=1).argmax()]).sum() >= STRETCH_SLOTS:
                level = float(np.median(today[best]))
                if (_capped_at if is_cap else _drops_to_level)(self.power_pu, day, level):
                    self.level_pu, self.is_cap, self.found_s = level, is_cap, day.sun.start_s
                    return

    def is_active(self, today_s: int) -> bool:
        return self.level_pu > 0 and today_s - self.found_s <= KEPT_DAYS * DAY_S


def base_level(power_pu: Floats) -> Floats:
    """The readings without their short peaks, along the last axis. Edges stay where they are."""
    half = APPLIANCE_SLOTS // 2
    lowest = _rolling(np.fmin, np.maximum(power_pu, OFF_PU), half, half)
    return np.where(np.isnan(power_pu), np.nan, _rolling(np.fmax, lowest, half, half))


def _energy_that_fills(power_pu: Floats, clear_pu: Floats, level_pu: float) -> float:
    """The sum of a day's slots by which the drop mostly comes; infinite if a price decides."""
    at = _near(base_level(power_pu), clear_pu, level_pu, -1, 1)
    after = _since_drop(at, power_pu, clear_pu, level_pu)
    until_drop, dropped = np.nansum(power_pu * ~after, axis=1), after.any(axis=1)
    if dropped.sum() < 3:
        return np.inf
    early, usual = np.percentile(until_drop[dropped], [20, 50])
    went_on = (until_drop > 1.5 * usual).sum()
    return float(0.9 * early) if went_on < dropped.sum() / 2 else np.inf


def _drops_to_level(power_pu: Floats, day: Daylight, level_pu: float) -> bool:
    base, clear = base_level(power_pu), day.clear_pu
    at = _near(base, clear, level_pu, -1, 1)
    after = _since_drop(at, power_pu, clear, level_pu)
    days = (at & after).sum(axis=1) >= STRETCH_SLOTS
    after &= days[:, None]
    beside = _near(base, clear, level_pu, -3, 3) & ~at & after
    # Without a battery an appliance ends with a drop too, but the level was there before it.
    if _begins_with_the_day(at) and (at & ~after).sum() > 0.5 * (at & after).sum():
        return False
    at &= after
    contrast = at.sum() / (beside.sum() + STRETCH_SLOTS)
    if days.sum() < 3 or contrast < (CONTRAST_OF_THREE if days.sum() == 3 else CONTRAST_OF_MORE):
        return False
    sunlit = (base > DROP_FACTOR * level_pu) & (base > 0.55 * clear)
    first, last = np.flatnonzero(days)[[0, -1]]
    # A shadow that comes with the season does not go away again in between.
    sunlit_between = sunlit[first:last].any(axis=0) & (at[days].mean(axis=0) > 0.6)
    if sunlit_between.sum() >= SLOTS_PER_HOUR / 2:
        return True
    # Nor does its light stay level as the sun sinks, with peaks, or begin at any hour.
    wanders = np.ptp(np.percentile(at[days].argmax(axis=1), [25, 75])) >= SLOTS_PER_HOUR / 2
    varies = wanders or _has_appliances(power_pu, base, at, level_pu)
    return bool(varies) and _ignores_sun(base, at, day, SUN_CHANGE)


def _capped_at(power_pu: Floats, day: Daylight, level_pu: float) -> bool:
    """An inverter's own limit is level too, but no appliance lifts the output above it."""
    base, clear = base_level(power_pu), day.clear_pu
    at = _near(base, clear, level_pu, -1, 1)
    days = at.sum(axis=1) >= STRETCH_SLOTS
    # Appliances lift the output above the level, so being there counts half.
    beside = (
        _near(base, clear, level_pu, -3, -1).sum() + _near(base, clear, level_pu, 1, 3).sum() / 2
    )
    exceeded = (base > level_pu * _spread(level_pu) ** 3).sum() > 0.5 * at.sum()
    if days.sum() < 5 or exceeded or at[days].sum() < CONTRAST_OF_CAP * (beside + STRETCH_SLOTS):
        return False
    if not _begins_with_the_day(at):
        return False
    at &= days[:, None]
    steady = _ignores_sun(base, at, day, SUN_CHANGE * max(min(LOAD_PU / level_pu, 1), 0.4))
    return steady and _has_appliances(power_pu, base, at, level_pu)


def _begins_with_the_day(at: Bools) -> bool:
    """A battery's afternoons pile up at one level too, but its mornings are free."""
    return bool(at[:, : SLOTS_PER_DAY // 2].sum() > at.sum() / 3)


def _ignores_sun(base_pu: Floats, at: Bools, day: Daylight, least_change: float) -> bool:
    rows, slots = np.nonzero(at)
    sun = np.log(day.sun.ghi_clear[slots] + 1)
    days = np.unique(rows, return_inverse=True)[1]
    counts = np.bincount(days)
    sun -= (np.bincount(days, sun) / counts)[days]
    moves = np.median(np.bincount(days, sun**2) / counts) > least_change**2
    level = sun @ np.log(base_pu[at]) < MAX_LOAD_EXPONENT * sun @ sun
    return bool(moves and level and np.median(base_pu[at]) > OFF_PU * LOAD_SPREAD)


def _has_appliances(power_pu: Floats, base_pu: Floats, at: Bools, level_pu: float) -> bool:
    return bool((power_pu[at] > _spread(level_pu) ** 2.2 * base_pu[at]).mean() > APPLIANCE_SHARE)


def _spread(level_pu: Floats | float) -> Floats:
    spread: Floats = 1 + (LOAD_SPREAD - 1) * np.minimum(LOAD_PU / level_pu, 1)
    return spread


def _near(
    base_pu: Floats, clear_pu: Floats, level_pu: Floats | float, low: int, high: int
) -> Bools:
    """From so many spreads above the level to so many, where the sun could give clearly more."""
    spread = _spread(level_pu)
    inside = (base_pu > level_pu * spread**low) & (base_pu <= level_pu * spread**high)
    return inside & (clear_pu > np.maximum(spread**3.5 * level_pu, 0.12))


def _since_drop(at: Bools, power_pu: Floats, clear_pu: Floats, level_pu: Floats | float) -> Bools:
    """Each row from its first slot `at` the level that follows an hour of sunshine."""
    hour_long = _rolling(np.minimum, power_pu, SLOTS_PER_HOUR - 1, 0)
    before = _rolling(np.fmax, hour_long, DROP_SLOTS, 0)
    sunny = (before > DROP_FACTOR * level_pu) & (before > SUNNY_SHARE * clear_pu)
    since: Bools = np.maximum.accumulate(at & sunny, axis=1)
    return since


def _rolling(extreme: np.ufunc, values: Floats, before: int, after: int) -> Floats:
    """The least or the most in a window, which doubles until it is wide enough."""
    gaps = (np.full((*values.shape[:-1], count), np.nan) for count in (before, after))
    values, width = np.concatenate([next(gaps), values, next(gaps)], axis=-1), 1
    while step := min(width, before + after + 1 - width):
        values, width = extreme(values[..., step:], values[..., :-step]), width + step
    return values

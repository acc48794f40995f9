"""Estimating power from a coarse energy counter, such as one that counts whole kWh.

On a dull day such a counter stands still for an hour, and then jumps by one step. Read literally,
that would be an outage followed by a burst of sun. So the energy of each step is spread over the
time that it took, in proportion to the sun's height (the sine of its elevation).
"""

import math
from itertools import pairwise

import numpy as np

from edgepv.core.series import Floats, Ints
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S, floor_to
from edgepv.physics.almanac import nearest_noon, sun_height

_STEPS_WH = (10_000, 1000, 100, 10, 1)
# A step may still be completed in twilight, while the sun's height is above this.
_TWILIGHT = -0.1
# A counter is coarse if its step is at least this many Wh for each W of panels. The error from a
# smaller step is less than the noise from clouds.
_COARSE_STEP_H = 0.005
# Under the darkest overcast, panels give this share of their rating times the sun's height.
_DULLEST_PU = 0.02
# The longest that a working counter may stand still, however low the sun is.
_LONGEST_WAIT_S = 8 * HOUR_S
# The energy that is made but not yet counted is estimated from the recent power, and then moved by
# this share towards the middle of its possible range.
_TO_MIDDLE = 0.2
# The weight of the old value when the recent power (`_pace_w`) is updated at a step.
_PACE_KEPT = 0.5
# If the median row rises by more steps than this, the rows are precise enough as they are.
_FEW_STEPS = 2.5

# The start, the end and the power in W.
Piece = tuple[float, float, float]


class CounterSteps:
    """Learns the size of a counter's step, and estimates the energy that is not yet counted."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self.step_wh = 0
        self._has_risen = False
        self._unseen_wh = math.nan  # made already, and not yet counted
        self._pace_w = math.nan  # the latest power, divided by the sun's height

    @property
    def is_coarse(self) -> bool:
        return self.step_wh >= _COARSE_STEP_H * self._site.capacity_w

    def start(self, count_wh: float) -> None:
        """Start again from this count. Until a rise is seen, the count's digits suggest the
        step."""
        self._unseen_wh = self._pace_w = math.nan
        if not self._has_risen:
            self.step_wh = _step_of(count_wh)

    def note(self, rise_wh: float) -> None:
        step_wh = _step_of(max(rise_wh, 1))
        self.step_wh = min(step_wh, self.step_wh) if self._has_risen else step_wh
        self._has_risen = True

    def is_one_step(self, rise_wh: float) -> bool:
        """Whether the counter is coarse, and the rise is at most one of its steps."""
        return self.is_coarse and 0 <= rise_wh < 1.5 * self.step_wh

    def is_dark(self, time_s: float) -> bool:
        return bool(sun_height(self._site, np.array([time_s]))[0] <= 0)

    def may_be_making_a_step(self, since_s: float, now_s: float) -> bool:
        """Tell whether a dull sky can explain why the counter has stood still since `since_s`."""
        if not self.is_coarse or now_s - since_s > _LONGEST_WAIT_S or self.is_dark(now_s):
            return False
        least_wh = _DULLEST_PU * self._site.capacity_w * self._sun_hours(since_s, now_s)[1].sum()
        return bool(least_wh < self.step_wh)

    def spread(self, rise_wh: float, start_s: float, end_s: float, heard_s: float) -> list[Piece]:
        """Return the power from `start_s` to `end_s`, or an empty list if it cannot be estimated.

        `heard_s` is when the counter last reported its earlier count. A `rise_wh` of 0 means that
        the caller has stopped waiting for the next step.
        """
        edges_s, sun_h = self._sun_hours(start_s, end_s)
        if not (all_h := float(sun_h.sum())):
            if self.is_one_step(rise_wh) and sun_height(self._site, edges_s).max() > _TWILIGHT:
                self._unseen_wh, rise_wh = 0 if rise_wh else self._unseen_wh, 0
            return [(start_s, end_s, rise_wh * HOUR_S / (end_s - start_s))]
        was_wh = self._unseen_wh if self._unseen_wh <= self.step_wh else self.step_wh / 2
        if rise_wh:
            # The step was completed at some time after the counter last reported.
            late_h = self._sun_hours(min(max(heard_s, start_s), end_s), end_s)[1].sum()
            most_wh = self.step_wh * (float(late_h / all_h) if self.is_one_step(rise_wh) else 1)
            by_pace_wh = was_wh + self._pace_w * all_h - rise_wh
            unseen_wh = most_wh / 2
            if not math.isnan(by_pace_wh):
                unseen_wh += (1 - _TO_MIDDLE) * (by_pace_wh - unseen_wh)
            unseen_wh = min(max(unseen_wh, 0), most_wh)
        else:
            by_pace_wh = was_wh + (self._pace_w * all_h if self._pace_w > 0 else 0)
            unseen_wh = min(by_pace_wh, (was_wh + self.step_wh) / 2)
        made_wh = max(rise_wh + unseen_wh - was_wh, 0)
        self._unseen_wh = unseen_wh
        is_first_step = math.isnan(self._pace_w) and self.is_one_step(rise_wh)
        if is_first_step and made_wh * HOUR_S / (end_s - start_s) > self._site.capacity_w:
            return []  # most of the step was made before the first count arrived
        pace_w = made_wh / all_h if rise_wh else math.nan
        self._pace_w = pace_w + _PACE_KEPT * np.nan_to_num(self._pace_w - pace_w)
        power_w = made_wh * sun_h / all_h * HOUR_S / np.diff(edges_s)
        return list(zip(edges_s[:-1].tolist(), edges_s[1:].tolist(), power_w.tolist(), strict=True))

    def _sun_hours(self, start_s: float, end_s: float) -> tuple[Floats, Floats]:
        """Cut a span into slots. Return the edges, and each piece's hours times sun height."""
        inner_s = np.arange(floor_to(start_s, SLOT_S) + SLOT_S, end_s, SLOT_S)
        edges_s = np.concatenate(([start_s], inner_s, [end_s]))
        height = np.maximum(sun_height(self._site, (edges_s[:-1] + edges_s[1:]) / 2), 0)
        return edges_s, height * np.diff(edges_s) / HOUR_S


def spread_steps(site: Site, start_s: Ints, length_s: Ints, rise_wh: Floats) -> Floats | None:
    """Return the power in each past row of a counter, or None if the counter is not coarse.

    Each day keeps its total energy. Each morning is assumed to start with half a step already made.
    """
    rises_wh = rise_wh[rise_wh > 0]
    if not len(rises_wh):
        return None
    step_wh = min(map(_step_of, np.unique(np.maximum(rises_wh.round(), 1)).tolist()))
    if step_wh < _COARSE_STEP_H * site.capacity_w or np.median(rises_wh) > _FEW_STEPS * step_wh:
        return None
    middle_s = start_s + length_s / 2
    # A row with a step has some weight even in the dark, so that a wrong clock still shows.
    sun_s = length_s * np.maximum(sun_height(site, middle_s), _DULLEST_PU * (rise_wh > 0))
    unknown = np.isnan(rise_wh)
    apart = (start_s[1:] != (start_s + length_s)[:-1]) | unknown[1:] | unknown[:-1]
    apart |= np.diff(nearest_noon(site, middle_s)) > DAY_S / 2
    made_wh = rise_wh.copy()
    for first, end in pairwise([0, *(np.flatnonzero(apart) + 1).tolist(), len(rise_wh)]):
        rise, sun = rise_wh[first:end], sun_s[first:end]
        if len(steps := np.flatnonzero(rise > 0)):
            all_sun, count_wh = np.append(0, sun.cumsum()), rise.cumsum()
            # On average, a row's last step is completed half a step before the row ends.
            at = all_sun[steps + 1] - sun[steps] * step_wh / rise[steps] / 2
            known = [0, *at, all_sun[-1]], [0, *(count_wh[steps] - step_wh / 2), count_wh[-1]]
            made_wh[first:end] = np.diff(np.interp(all_sun, *known))
    return made_wh * HOUR_S / length_s


def _step_of(energy_wh: float) -> int:
    """Returns the largest power of ten of which the energy is a multiple."""
    return next(step_wh for step_wh in _STEPS_WH if round(energy_wh) % step_wh == 0)

"""Time-weighted five-minute means, from values of power or from an energy counter."""

import math
from dataclasses import dataclass

from edgepv.core.times import HOUR_S, SLOT_S, SLOTS_PER_DAY, floor_to
from edgepv.physics.counter_steps import CounterSteps

# A slot that is known for less than this has no mean.
MIN_COVERED_S = SLOT_S / 2
# A counter that is known until this near a slot's end is not waited for.
_NEAR_ENOUGH_S = SLOT_S / 10
# A counter that falls below this share of its count has restarted. A smaller fall is a dip, as when
# one inverter is missing from a sum. A dip that lasts longer than this is the counter's new level.
_RESTART_SHARE = 0.1
_LONGEST_DIP_S = HOUR_S


@dataclass(slots=True)
class _Sum:
    # Counting from the first value keeps the mean of a constant exact.
    first: float
    excess: float = 0
    covered_s: float = 0


class Means:
    """The unfinished slots of one quantity. Only those of the last 24 hours are kept."""

    def __init__(self) -> None:
        self._sums: dict[int, _Sum] = {}

    def add(self, start_s: float, end_s: float, value: float) -> None:
        start_s = max(start_s, end_s - SLOTS_PER_DAY * SLOT_S)
        while start_s < end_s:
            slot_s = floor_to(start_s, SLOT_S)
            total = self._sums.get(slot_s)
            if total is None:
                total = self._sums[slot_s] = _Sum(value)
                if len(self._sums) > SLOTS_PER_DAY:
                    del self._sums[next(iter(self._sums))]
            span_s = min(end_s, slot_s + SLOT_S) - start_s
            total.excess += (value - total.first) * span_s
            total.covered_s += span_s
            start_s = slot_s + SLOT_S

    def take(self, end_s: int, least_s: float = MIN_COVERED_S) -> dict[int, float]:
        """Remove the slots before `end_s`, and give the means of those known for `least_s`."""
        sums = {slot_s: self._sums.pop(slot_s) for slot_s in list(self._sums) if slot_s < end_s}
        return {
            slot_s: total.first + total.excess / total.covered_s
            for slot_s, total in sums.items()
            if total.covered_s >= least_s
        }


class HeldPower:
    """Averages power by holding each value until the next one, for at most `hold_s`."""

    def __init__(self, hold_s: float, most_w: float) -> None:
        self.means = Means()
        self._hold_s = hold_s
        self._most_w = most_w
        self._power_w = math.nan
        self._from_s = self._until_s = -math.inf

    def add(self, power_w: float, now_s: float) -> bool:
        """Take a value, and return False if it is impossibly large.

        NaN ends the last value's hold.
        """
        if abs(power_w) > self._most_w:
            return False
        self.settle(now_s)
        self._power_w = power_w
        self._until_s = -math.inf if math.isnan(power_w) else now_s + self._hold_s
        return True

    def settle(self, now_s: float) -> float:
        """Bring `means` up to date, and say until when they are final."""
        self.means.add(self._from_s, min(now_s, self._until_s), self._power_w)
        self._from_s = now_s
        return now_s

    def value(self, now_s: float) -> float:
        return self._power_w if now_s <= self._until_s else math.nan


class Counter:
    """Averages power from an energy counter, by spreading each rise over the time since the last.

    So even a coarse counter gives smooth power. The panels' counter has `steps`, which knows how
    long the next step may take, and so how long to wait for it.
    """

    def __init__(self, hold_s: float, most_w: float, steps: CounterSteps | None = None) -> None:
        self.means = Means()
        self._steps = steps
        self._heard_s = -math.inf  # when the latest count came
        self._hold_s = hold_s
        self._most_w = most_w
        self._count_wh = self._power_w = math.nan
        self._from_s = self._until_s = -math.inf
        self._spread_s = -math.inf  # the time up to which rises are spread into `means`
        self._dip_s: float | None = None  # when the present dip began
        self._heard_wh = math.nan  # the latest count, even in a dip
        self._fall_wh = math.inf  # the size of the last fall, until one jump makes up for it

    def add(self, count_wh: float, now_s: float) -> bool:
        """Take a count, and return False if its rise is impossibly large.

        NaN, a fall, or a silence longer than `hold_s` leaves a gap.
        """
        if not math.isfinite(count_wh):
            self._power_w, self._until_s = math.nan, -math.inf
            return math.isnan(count_wh)
        step_wh, self._heard_wh = count_wh - self._heard_wh, count_wh
        came_back = step_wh >= self._fall_wh
        if step_wh < 0 or came_back:
            self._fall_wh = math.inf if came_back else -step_wh
        was_in_dip = self._dip_s is not None
        if self._is_dip(count_wh, now_s):
            return True
        # At the end of a dip, the rise since before the dip is real. If the fall had already been
        # accepted as the new level, the jump back is no production.
        rise_wh = count_wh - self._count_wh
        is_recent = now_s <= self._until_s or self._awaits_step(now_s, rise_wh)
        is_known = is_recent and (was_in_dip or not came_back)
        if self._steps and rise_wh > 0 and is_known:
            self._steps.note(rise_wh)
        elif self._steps and rise_wh != 0:
            self._steps.start(count_wh)
        self._until_s = now_s + self._hold_s
        is_true = self._rise(count_wh, rise_wh if is_known else math.nan, now_s)
        self._heard_s = now_s
        return is_true

    def backdate(self, since_s: float) -> None:
        """Date a first count back to `since_s`, from when the next rise holds the energy."""
        if math.isnan(self._power_w):
            earliest_s = max(self._spread_s, self._from_s - self._hold_s / 2)
            self._from_s = min(self._from_s, max(since_s, earliest_s))

    def _is_dip(self, count_wh: float, now_s: float) -> bool:
        if not _RESTART_SHARE * self._count_wh < count_wh < self._count_wh:
            self._dip_s = None
            return False
        if self._dip_s is None:
            self._dip_s = now_s
        if now_s - self._dip_s >= _LONGEST_DIP_S:
            self._dip_s = None
        return self._dip_s is not None

    def _rise(self, count_wh: float, rise_wh: float, now_s: float) -> bool:
        span_s = now_s - self._from_s
        if rise_wh == 0:
            if span_s >= self._hold_s and not self._awaits_step(now_s):
                # Idle. Some time is left open for the next rise to be spread over.
                by_day = self._steps and self._steps.is_coarse and not self._steps.is_dark(now_s)
                self._spread(0.0, now_s - (span_s if by_day else self._hold_s) / 2)
            return True
        if rise_wh > 0 and span_s < 1:
            return True  # too soon to tell a rate; the next message has this rise too
        self._count_wh = count_wh
        power_w = rise_wh * HOUR_S / span_s if rise_wh > 0 else math.nan
        if power_w <= self._most_w or (self._steps and self._steps.is_one_step(rise_wh)):
            self._spread(rise_wh, now_s)
            return True
        self._power_w, self._from_s = math.nan, now_s
        return math.isnan(power_w)

    def _awaits_step(self, now_s: float, rise_wh: float = 0) -> bool:
        """Whether a coarse counter's next step may still come. Some send nothing until then."""
        if self._steps is None or not self._steps.is_one_step(rise_wh):
            return False
        return self._steps.may_be_making_a_step(self._from_s, now_s)

    def _spread(self, rise_wh: float, end_s: float) -> None:
        pieces = [(self._from_s, end_s, rise_wh * HOUR_S / (end_s - self._from_s))]
        if self._steps and self._steps.is_coarse:
            # Silence means that the counter stood still.
            heard_s = max(self._heard_s, end_s - self._hold_s)
            pieces = self._steps.spread(rise_wh, self._from_s, end_s, heard_s)
        self._power_w, self._from_s, self._spread_s = math.nan, end_s, end_s
        for start_s, stop_s, power_w in pieces:
            if power_w <= self._most_w:
                self.means.add(start_s, stop_s, power_w)
                self._power_w = power_w

    def settle(self, now_s: float) -> float:
        """Bring `means` up to date, and return the time up to which they are final."""
        if now_s <= self._until_s or self._awaits_step(now_s):
            return min(self._from_s + _NEAR_ENOUGH_S, now_s)
        if self._steps and self._steps.is_coarse:
            if self._heard_s > self._from_s:  # the device went to sleep between two steps
                self._spread(0.0, self._heard_s)
            elif self._heard_s == self._from_s and self._steps.is_dark(now_s) and self._power_w > 0:
                self._spread(0.0, now_s)  # only changes are sent, and the day's last has come
            self._from_s = now_s
        return now_s

    def value(self, now_s: float) -> float:
        return self._power_w if now_s <= self._until_s else math.nan

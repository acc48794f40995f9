"""Whether the wall clock can be believed. A gateway has no battery for it."""

import math
from dataclasses import dataclass

from edgepv.core.notice import Notice
from edgepv.core.times import DAY_S, HOUR_S, format_time, parse_time
from edgepv.daemon.timing.clock import Moment

# Outside these years a clock has not been set: they start at 1970 or 2000.
POSSIBLE_S = (parse_time("2005-01-01"), parse_time("2200-01-01"))
MIN_STEP_S = 120
# A clock that stays behind the history for this long is believed: the history may be at fault.
MAX_DOUBT_S = DAY_S
# A step can show that the times of so long before it were false.
MAX_MENDED_S = DAY_S


@dataclass(frozen=True)
class Step:
    by_s: float
    # The span, in the old time, of what was recorded while the clock is now known to have been off.
    false_s: tuple[float, float] | None


@dataclass
class _Stretch:
    """The time from the start, or from a step, to the next step."""

    began_steady_s: float
    offset_s: float  # wall less steady
    offset_before_s: float | None
    reached_before_s: float
    recorded_from_s: float = math.inf
    was_synced: bool = False


class Timekeeper:
    def __init__(self, moment: Moment, reached_s: float) -> None:
        """`reached_s` is the latest time at which anything was recorded."""
        self._reached_s = reached_s
        self._moment = moment
        self._stretch = _Stretch(moment.steady_s, moment.now_s - moment.steady_s, None, reached_s)
        self.check(moment)

    @property
    def is_set(self) -> bool:
        return POSSIBLE_S[0] <= self._moment.now_s < POSSIBLE_S[1]

    @property
    def trusted(self) -> bool:
        """Only then may anything be recorded or learned."""
        moment = self._moment
        return self.is_set and bool(
            moment.now_s > self._reached_s - MIN_STEP_S
            or moment.synced
            or moment.steady_s - self._stretch.began_steady_s > MAX_DOUBT_S
        )

    @property
    def final_until_s(self) -> float:
        """What was recorded up to this time will not be moved by a later step of the clock.

        A clock of which the system says nothing counts as right.
        """
        stretch, moment = self._stretch, self._moment
        is_young = moment.steady_s - stretch.began_steady_s <= MAX_MENDED_S
        awaits_server = moment.synced is False and not stretch.was_synced and is_young
        return min(moment.now_s, stretch.recorded_from_s if awaits_server else math.inf)

    def check(self, moment: Moment) -> Step | None:
        stretch, step = self._stretch, None
        offset_s = moment.now_s - moment.steady_s
        by_s = offset_s - stretch.offset_s
        if abs(by_s) < MIN_STEP_S:
            stretch.offset_s = offset_s  # drift, or a small correction
        else:
            false_s = None
            if stretch.recorded_from_s < math.inf and self._was_false(moment, by_s):
                false_s = (stretch.recorded_from_s, self._moment.now_s)
                self._reached_s = stretch.reached_before_s
            step = Step(by_s, false_s)
            self._stretch = _Stretch(moment.steady_s, offset_s, stretch.offset_s, self._reached_s)
            if false_s:  # what is moved now must move again if this step is undone
                self._stretch.recorded_from_s = false_s[0] + by_s
        self._moment = moment
        self._stretch.was_synced |= bool(moment.synced)
        if self.trusted:
            self._reached_s = moment.now_s
            self._stretch.recorded_from_s = min(self._stretch.recorded_from_s, moment.now_s)
        return step

    def warnings(self) -> tuple[Notice, ...]:
        if self.trusted:
            return ()
        says = f"The clock says {format_time(self._moment.now_s)}"
        if not self.is_set:
            return (Notice("clock_unset", f"{says}. There is no forecast until it is set."),)
        message = (
            f"{says}, but it has been {format_time(self._reached_s)} before. "
            "Nothing is recorded or fetched until it is set, or for a day."
        )
        return (Notice("clock_behind", message),)

    def _was_false(self, moment: Moment, by_s: float) -> bool:
        """A step may be the fault as well as the cure, so history moves only on evidence."""
        stretch = self._stretch
        age_s = moment.steady_s - stretch.began_steady_s
        if age_s > MAX_MENDED_S or stretch.was_synced:
            return False
        if moment.synced:
            return True
        if stretch.offset_before_s is not None:
            return abs(stretch.offset_s + by_s - stretch.offset_before_s) < MIN_STEP_S
        # A gateway starts with the time at which it was switched off, and is then set forward.
        return by_s > 0 and (age_s <= HOUR_S or moment.synced is False)

"""Deciding whether the wall clock can be believed. A gateway's clock has no battery."""

import math
from dataclasses import dataclass

from edgepv.core.notice import Notice
from edgepv.core.times import DAY_S, HOUR_S, format_time, parse_time
from edgepv.daemon.timing.clock import Moment

# A clock outside these years has not been set. Unset clocks start at 1970 or 2000.
POSSIBLE_S = (parse_time("2005-01-01"), parse_time("2200-01-01"))
MIN_STEP_S = 120
# A clock that stays behind the history for this long is believed: the history may be at fault.
MAX_DOUBT_S = DAY_S
# After a step of the clock, the times of at most this much history are corrected.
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
    offset_s: float  # the wall clock minus the steady clock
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
        """Whether the clock is believed. Only then may anything be recorded or learned."""
        moment = self._moment
        return self.is_set and bool(
            moment.now_s > self._reached_s - MIN_STEP_S
            or moment.synced
            or moment.steady_s - self._stretch.began_steady_s > MAX_DOUBT_S
        )

    @property
    def final_until_s(self) -> float:
        """The time up to which no later step of the clock will move what was recorded.

        If the system does not say whether the clock is synchronised, the clock counts as right.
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
            f"{says}, but edgepv has already run at {format_time(self._reached_s)}. Nothing is "
            "recorded or fetched until the clock is set, or until a day has passed."
        )
        return (Notice("clock_behind", message),)

    def _was_false(self, moment: Moment, by_s: float) -> bool:
        """Say whether the clock was wrong before this step.

        A step can also make a right clock wrong, so the history is moved only on evidence.
        """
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

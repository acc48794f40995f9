"""The warnings that the daemon's parts raise about themselves."""

import math

from edgepv.core.notice import Notice
from edgepv.core.times import DAY_S
from edgepv.daemon.timing.clock import Clock

# Damage is repaired at once, but the warning stays this long, since the disk may be failing.
DAMAGE_SHOWN_S = 7 * DAY_S


class Alerts:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._raised: dict[str, tuple[str, float]] = {}

    def add(self, code: str, message: str, lasts_s: float = math.inf) -> None:
        self._raised[code] = message, self._clock.read().steady_s + lasts_s

    def clear(self, code: str) -> None:
        self._raised.pop(code, None)

    def notices(self) -> tuple[Notice, ...]:
        steady_s = self._clock.read().steady_s
        raised = self._raised.items()
        return tuple(Notice(code, text) for code, (text, until_s) in raised if steady_s < until_s)

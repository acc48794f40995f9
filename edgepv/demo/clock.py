"""A clock that moves only when it is told to."""

import math

from edgepv.daemon.timing.clock import Moment


class SetClock:
    def __init__(self, moment: Moment) -> None:
        self.moment = moment

    def advance(self, seconds: float) -> None:
        before = self.moment
        self.moment = Moment(before.now_s + seconds, before.steady_s + seconds, before.synced)

    def now_s(self) -> float:
        return self.moment.now_s

    def read(self) -> Moment:
        return self.moment

    def real_s(self, seconds: float) -> float:
        return math.inf

"""The change of level that the owner has been told of.

The forecast follows every suspicion of the level filter. The owner hears only of a change that
is nearly certain, and goes on hearing of it until its end is nearly certain too.
"""

from dataclasses import dataclass

import numpy as np

from edgepv.core.series import Floats
from edgepv.core.times import DAY_S
from edgepv.models.condition.level import LEVELS, Level

# A change is told when it is this likely and has lasted so long. Snow that slides, or a visit of
# the electrician, is over sooner.
TO_TELL, MIN_DAYS = 0.99, 5
# As logarithms. Rain that washes the panels can add a tenth at once, so a rise must be larger.
MIN_DROP, MIN_RISE = 0.1, 0.22
# The dirt of a dry summer can take a tenth, and look like a step. So the step and the drift
# together must also have moved the output by about an eighth.
MIN_WITH_DRIFT = 0.135
# The change is told until half of its least size has become this unlikely. Two days of bright
# cloud edges can look like a repair.
TO_KEEP = 0.02


@dataclass(frozen=True)
class Verdict:
    share: float = 1.0  # the roof now over the sound roof, or 1 if no change is told
    since_s: int = 0  # the day on which the roof came to that share
    first_s: int = 0  # the day on which it left the sound level

    def update(self, level: Level, today_s: int) -> "Verdict":
        for sign, least in ((-1, MIN_DROP), (1, MIN_RISE)):
            is_told = sign * (self.share - 1) > 0
            weights = level.by_level * (sign * LEVELS > least / 2)
            if is_told and TO_KEEP < weights.sum() <= TO_TELL:
                return self  # a repair that is only likely must not shrink the past's losses
            if weights.sum() > TO_TELL:
                since_s = _day_of_change(level, weights, today_s)
                change = float(weights @ LEVELS / weights.sum())
                with_drift = float(weights @ (LEVELS + level.drift) / weights.sum())
                is_large = sign * change > least and sign * with_drift > MIN_WITH_DRIFT
                if is_told or (is_large and today_s - since_s >= MIN_DAYS * DAY_S):
                    first_s = self.first_s if is_told else since_s
                    return Verdict(float(np.exp(change)), since_s, first_s)
        if self.share == 1:
            return self
        weights = level.by_level * (np.abs(LEVELS) < MIN_DROP) + 1e-300
        return Verdict(since_s=_day_of_change(level, weights, today_s))


def _day_of_change(level: Level, weights: Floats, today_s: int) -> int:
    since_s = float(weights @ level.since_s / weights.sum())
    return today_s - DAY_S * round((today_s - since_s) / DAY_S)

"""Taking readings away on purpose, to measure how a method copes."""

from dataclasses import replace

import numpy as np

from edgepv.core.times import DAY_S, HOUR_S
from edgepv_training.fleet.data.fleet import Fleet


def punch(
    fleet: Fleet,
    hours: float,
    share: float = 1.0,
    seed: int = 0,
    from_s: int = 0,
    within: tuple[float, float] = (0, 24),
) -> Fleet:
    """Cut a gap of `hours` into a `share` of the site-days, `within` these hours of solar time."""
    rng = np.random.default_rng(seed)
    day, second = np.divmod(fleet.time_s + round(240 * fleet.centre[1]), DAY_S)
    day -= day[0]
    shape = (len(fleet.members), day[-1] + 1)
    start_s = HOUR_S * rng.uniform(within[0], within[1] - hours, shape)
    start_s[rng.random(shape) >= share] = np.inf
    power_w = fleet.power_w.copy()
    for row, starts_s in zip(power_w, start_s, strict=True):
        since_s = second - starts_s[day]
        row[(since_s >= 0) & (since_s < hours * HOUR_S) & (fleet.time_s >= from_s)] = np.nan
    return replace(fleet, power_w=power_w)

"""What a region's total is while members join, leave and have gaps."""

import numpy as np

from edgepv.core.series import Bools, Floats, Ints
from edgepv.core.times import DAY_S
from edgepv_training.fleet.data.clear_sky import clear_sky, fit_profiles
from edgepv_training.fleet.data.fleet import Fleet, Singles

# Nobody tells us that a member has left. It counts until it has been silent for so long.
LEFT_AFTER_S = 7 * DAY_S
MAX_RATIO = 3  # by which a regional model may raise its sites
MAX_INDEX = 1.5
_LEAST_HEARD = 0.3


def present(fleet: Fleet) -> Bools:
    """(sites, slots): who is a member at the end of each slot. It looks back only."""
    slots = np.arange(fleet.slots, dtype=np.int32)
    patience = LEFT_AFTER_S // fleet.step_s
    last = np.where(np.isfinite(fleet.power_w), slots, np.int32(-patience - 1))
    return np.asarray(slots - np.maximum.accumulate(last, axis=1) <= patience)


def present_at(fleet: Fleet, issues: Ints) -> Bools:
    """(issues, sites): whom a forecast issued at each slot is for."""
    before = np.pad(present(fleet), ((0, 0), (1, 0)))
    return before[:, issues].T


def upscaled_w(fleet: Fleet, clear_pu: Floats | None = None) -> Singles:
    """(sites, slots): the readings, 0 outside membership, and gaps at the others' clear-sky index.

    A gap stays NaN where too little of the fleet reported to tell.
    """
    if clear_pu is None:
        clear_pu = clear_sky(fleet, fit_profiles(fleet))
    heard = np.isfinite(fleet.power_w)
    clear_w = (clear_pu * fleet.capacity_w[:, None]).astype(np.float32) * present(fleet)
    heard_w = (clear_w * heard).sum(axis=0)
    index = np.clip(np.nansum(fleet.power_w, axis=0) / np.maximum(heard_w, 1e-6), 0, MAX_INDEX)
    index[heard_w < _LEAST_HEARD * clear_w.sum(axis=0)] = np.nan
    return np.where(heard, fleet.power_w, np.where(clear_w > 0, clear_w * index, np.float32(0)))


def total_w(fleet: Fleet) -> Floats:
    """(slots,): what forecasts of the total are scored against."""
    return np.asarray(upscaled_w(fleet).sum(axis=0, dtype=float))


def last_days(values: Floats | Singles, known: int, slots: Ints, per_day: int, days: int) -> Floats:
    """(..., slots, days): at each slot's time of day, the latest values before slot `known`."""
    newest = known - 1 - (known - 1 - slots) % per_day
    at = newest[:, None] - per_day * np.arange(days)
    return np.where(at >= 0, values[..., np.maximum(at, 0)], np.nan)

"""What a region's total is while members join, leave and have gaps."""

import numpy as np

from edgepv.core.series import Bools, Floats, Ints
from edgepv.core.times import DAY_S
from edgepv_training.fleet.data.clear_sky import clear_sky, fit_profiles
from edgepv_training.fleet.data.fleet import Fleet, Singles

# Nothing reports that a member has left, so it counts until it has been silent this long.
LEFT_AFTER_S = 7 * DAY_S
MAX_RATIO = 3  # the largest factor by which a regional model may scale its sites
MAX_INDEX = 1.5
_LEAST_HEARD = 0.3


def present(fleet: Fleet) -> Bools:
    """Tell which sites are members at the end of each slot, as (sites, slots), from past data."""
    slots = np.arange(fleet.slots, dtype=np.int32)
    patience = LEFT_AFTER_S // fleet.step_s
    last = np.where(np.isfinite(fleet.power_w), slots, np.int32(-patience - 1))
    return np.asarray(slots - np.maximum.accumulate(last, axis=1) <= patience)


def present_at(fleet: Fleet, issues: Ints) -> Bools:
    """Tell which sites are members when each forecast is issued, as (issues, sites)."""
    before = np.pad(present(fleet), ((0, 0), (1, 0)))
    return before[:, issues].T


def upscaled_w(fleet: Fleet, clear_pu: Floats | None = None) -> Singles:
    """Return the readings as (sites, slots), with gaps filled at the other sites' clear-sky index.

    A site has 0 while it is not a member. A gap stays NaN if too few sites reported.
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
    """Return the fleet's total power in each slot, against which forecasts of it are scored."""
    return np.asarray(upscaled_w(fleet).sum(axis=0, dtype=float))


def last_days(values: Floats | Singles, known: int, slots: Ints, per_day: int, days: int) -> Floats:
    """Return the last `days` values before slot `known`, at the time of day of each of `slots`.

    The result has the shape (..., slots, days), with the newest day first.
    """
    newest = known - 1 - (known - 1 - slots) % per_day
    at = newest[:, None] - per_day * np.arange(days)
    return np.where(at >= 0, values[..., np.maximum(at, 0)], np.nan)

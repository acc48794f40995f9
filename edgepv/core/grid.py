"""Moving interval means between step lengths without changing their energy."""

from functools import lru_cache

import numpy as np

from edgepv.core.series import Floats, Ints, Readings
from edgepv.core.times import SLOT_S, SLOTS_PER_DAY, SLOTS_PER_HOUR


def coarsen(values: Floats, width: int = SLOTS_PER_HOUR) -> Floats:
    """Means of `width` slots along the last axis; NaN if any of them is."""
    sums: Floats = values.reshape(*values.shape[:-1], -1, width).sum(axis=-1)
    return sums / width


def known_mean(values: Floats, axis: int = -1, least: int = 1) -> Floats:
    """The mean of what is not NaN; NaN with fewer than `least` such values."""
    known = ~np.isnan(values)
    count = known.sum(axis=axis)
    total = np.where(known, values, 0).sum(axis=axis)
    return np.where(count >= least, total / np.maximum(count, 1), np.nan)


def on_grid(time_s: Ints, step_s: int, values: Floats, start_s: int, slots: int) -> Floats:
    """Stamped rows (the last axis) as five-minute slots from `start_s`, each row repeated."""
    width = step_s // SLOT_S
    index = (((time_s - start_s) // SLOT_S)[:, None] + np.arange(width)).ravel()
    inside = (index >= 0) & (index < slots)
    grid = np.full((*values.shape[:-1], slots), np.nan)
    grid[..., index[inside]] = np.repeat(values, width, axis=-1)[..., inside]
    return grid


def fill_between(values: Floats, default: float) -> Floats:
    """NaN replaced by a line between its neighbours, or by `default` if all is NaN."""
    known = np.flatnonzero(~np.isnan(values))
    if len(known) == len(values):
        return values
    if not len(known):
        return np.full(len(values), default)
    return np.interp(np.arange(len(values)), known, values[known])


def interpolate_hours(hourly: Floats) -> Floats:
    """Five-minute values on a line through the middles of the hours."""
    return np.interp(_slot_positions(len(hourly)), np.arange(len(hourly)), hourly)


def refine(hourly: Floats, shape: Floats) -> Floats:
    """Five-minute values that follow `shape` smoothly and have exactly the `hourly` means.

    Both are at least 0. Where the shape is 0 for a whole hour, so is the result.
    """
    values = shape
    # Each round leaves a smaller step at the hours' edges for the last, exact, scaling.
    for _ in range(3):
        means = coarsen(values)
        ratio = np.divide(hourly, means, out=np.full(len(hourly), np.nan), where=means > 1e-9)
        values = values * interpolate_hours(fill_between(np.minimum(ratio, 10), 0))
    means = coarsen(values)
    ratio = np.divide(hourly, means, out=np.zeros(len(hourly)), where=means > 1e-12)
    refined: Floats = values * np.repeat(ratio, SLOTS_PER_HOUR)
    return refined


@lru_cache(maxsize=8)
def _slot_positions(hours: int) -> Floats:
    return (np.arange(hours * SLOTS_PER_HOUR) + 0.5) / SLOTS_PER_HOUR - 0.5


def no_readings(days: int = 1) -> Floats:
    return np.full(days * SLOTS_PER_DAY, np.nan)


def write_slots(slots: Floats, start_s: int, readings: Readings, values: Floats) -> None:
    """Put in what the readings say of the slots from `start_s`; a gap erases nothing."""
    grid = on_grid(readings.time_s, readings.step_s, values, start_s, len(slots))
    np.copyto(slots, grid, where=np.isfinite(grid))

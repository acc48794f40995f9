"""Moving interval means between step lengths without changing their energy."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgepv.core.series import Floats, Ints, Readings
from edgepv.core.times import SLOT_S, SLOTS_PER_DAY, SLOTS_PER_HOUR

# The weights of the previous, the current and the next hour in each slot of an hour.
_FROM_MIDDLE = (np.arange(SLOTS_PER_HOUR) + 0.5) / SLOTS_PER_HOUR - 0.5
_NEIGHBOUR_WEIGHTS = np.maximum(1 - np.abs(_FROM_MIDDLE - np.array([[-1], [0], [1]])), 0)


def coarsen(values: Floats, width: int = SLOTS_PER_HOUR) -> Floats:
    """Average each `width` slots along the last axis. A mean is NaN if any of its slots is."""
    if width == 1:
        return values.astype(np.float64)
    # Over such a short axis, a product is several times faster than `sum`.
    sums: Floats = values.reshape(*values.shape[:-1], -1, width) @ _ones(width)
    return sums / width


_ones = lru_cache(maxsize=8)(np.ones)


def known_mean(values: Floats, axis: int = -1, least: int = 1) -> Floats:
    """Return the mean of the values that are not NaN, or NaN if there are fewer than `least`."""
    known = ~np.isnan(values)
    count, total = np.add.reduce(known, axis), np.add.reduce(np.where(known, values, 0), axis)
    return np.asarray(total / np.where(count >= least, count, np.nan))


def on_grid(
    time_s: Ints, step_s: int, values: Floats, start_s: int, slots: int, slot_s: int = SLOT_S
) -> Floats:
    """Spread timestamped rows (the last axis) over the slots from `start_s`.

    A row that is longer than a slot is repeated. Slots that no row covers are NaN.
    """
    index = _slots_of(time_s - start_s, step_s, slot_s)
    inside = ((index >= 0) & (index < slots)).nonzero()[0]
    grid = np.full((*values.shape[:-1], slots), np.nan)
    grid[..., index[inside]] = values.take(inside // (step_s // slot_s), axis=-1)
    return grid


def fill_between(values: Floats, default: Floats | float) -> Floats:
    """Fill each NaN by linear interpolation along the last axis.

    A row that has no known value at all is filled with `default`.
    """
    known = ~np.isnan(values)
    at = known.ravel().nonzero()[0]
    if len(at) == values.size:
        return values
    if not len(at):
        return np.full(values.shape, default)
    # One call interpolates all rows, laid end to end. Each position is clipped to the known part of
    # its own row, so that no row takes values from the next.
    positions = np.arange(values.size).reshape(values.shape)
    first = positions[..., :1] + known.argmax(axis=-1, keepdims=True)
    last = positions[..., -1:] - known[..., ::-1].argmax(axis=-1, keepdims=True)
    filled = np.interp(np.minimum(np.maximum(positions, first), last), at, values.take(at))
    return np.where(known.take(first), filled, default)


def interpolate_hours(hourly: Floats) -> Floats:
    """Interpolate hourly values (the last axis) to five minutes, between the hours' middles."""
    slots: Floats = hourly.take(_neighbours(hourly.shape[-1]), axis=-1) @ _NEIGHBOUR_WEIGHTS
    return slots.reshape(*hourly.shape[:-1], -1)


def refine(hourly: Floats, shape: Floats) -> Floats:
    """Return five-minute values that follow `shape` smoothly and keep the `hourly` means exactly.

    Neither argument may be negative. Where `shape` is 0 for a whole hour, the result is 0 too.
    """
    values, means = shape, coarsen(shape)
    # A dark hour has no ratio of `hourly` to `shape`, so a lit hour beside it keeps its own ratio.
    lit = (means > 1e-9).astype(np.float64)
    most, lit_share = 10 * lit, np.maximum(interpolate_hours(lit), 0.5)
    # Each round shrinks the jumps that the final, exact scaling leaves between the hours.
    for _ in range(3):
        values = values * interpolate_hours(np.minimum(hourly / np.maximum(means, 1e-9), most))
        values /= lit_share
        means = coarsen(values)
    ratio = np.where(means > 1e-12, hourly, 0) / np.maximum(means, 1e-12)
    refined: Floats = values * ratio.repeat(SLOTS_PER_HOUR, axis=-1)
    return refined


@lru_cache(maxsize=8)
def _neighbours(hours: int) -> Ints:
    return np.clip(np.arange(hours)[:, None] + [-1, 0, 1], 0, hours - 1)


def round_to_single(values: Floats) -> None:
    """Round in place to float32, so that learned state is stored exactly in half the space."""
    values[...] = values.astype(np.float32)


def shift_in(rows: NDArray[Any], newest: ArrayLike) -> None:
    """Drop the oldest of a fixed number of rows, which is the first, and put `newest` last."""
    rows[:-1] = rows[1:]
    rows[-1] = newest


def no_readings(days: int = 1) -> Floats:
    return np.full(days * SLOTS_PER_DAY, np.nan)


def write_slots(slots: Floats, start_s: int, readings: Readings, values: Floats) -> None:
    """Write a value for each reading into `slots`, which begin at `start_s`. NaN is skipped."""
    index = _slots_of(readings.time_s - start_s, readings.step_s, SLOT_S)
    values = values.repeat(readings.step_s // SLOT_S)
    written = (index >= 0) & (index < len(slots)) & np.isfinite(values)
    slots[index[written]] = values[written]


def _slots_of(offset_s: Ints, step_s: int, slot_s: int) -> Ints:
    return ((offset_s // slot_s)[:, None] + np.arange(step_s // slot_s)).ravel()

"""From rows with any spacing to interval means on the five-minute grid."""

import numpy as np

from edgepv.core.series import Floats, Ints
from edgepv.core.times import HOUR_S, SLOT_S

MAX_STEP_S = 6 * HOUR_S
_REPEATS = 6  # so many equal spacings in a row are a step, not gaps


def usual_step(time_s: Ints) -> int:
    """The commonest spacing of ascending times, the shortest of equals; an hour for one row."""
    spacings, counts = np.unique(np.diff(time_s), return_counts=True)
    return int(spacings[counts.argmax()]) if len(spacings) else HOUR_S


def row_lengths(time_s: Ints, longest_s: int = HOUR_S) -> Ints:
    """How long each row lasts, where the step may change, jitter, or leave gaps."""
    usual_s = usual_step(time_s)
    spacing = np.diff(time_s)
    if np.sum(spacing == usual_s) < len(spacing) / 2 and np.any(spacing % SLOT_S):
        usual_s = max(int(np.median(spacing)), 1)
    firsts = np.flatnonzero(np.diff(spacing, prepend=-1))
    repeats = np.diff(firsts, append=len(spacing))
    firsts = firsts[(repeats >= _REPEATS) & (spacing[firsts] <= max(longest_s, usual_s))]
    steps = np.r_[usual_s, spacing[firsts]]
    step = steps[np.searchsorted(firsts, np.arange(len(time_s)), side="right")]
    spacing = np.r_[spacing, step[-1:]][: len(time_s)]
    lengths_s: Ints = np.where(spacing < np.maximum(1.5 * step, SLOT_S), spacing, step)
    return lengths_s


def grid_step(time_s: Ints, length_s: Ints) -> int:
    """The longest step that the rows fit without being cut or merged; five minutes if none."""
    if not len(time_s) or np.any(time_s % SLOT_S) or np.any(length_s % SLOT_S):
        return SLOT_S
    return int(np.gcd.reduce(np.r_[length_s, np.diff(time_s)]))


def resample(time_s: Ints, length_s: Ints, values: Floats, step_s: int) -> tuple[Ints, Floats]:
    """Means by time of rows that do not overlap. A slot less than half covered is left out."""
    known = ~np.isnan(values) & (length_s > 0)
    start_s, end_s, values = time_s[known], (time_s + length_s)[known], values[known]
    if not len(values):
        return start_s, values
    origin_s = int(start_s[0]) // SLOT_S * SLOT_S % step_s
    first = (start_s - origin_s) // step_s
    count = (end_s - 1 - origin_s) // step_s - first + 1
    row = np.repeat(np.arange(len(values)), count)
    slot = first[row] + np.arange(len(row)) - np.repeat(np.cumsum(count) - count, count)
    slot_s = origin_s + slot * step_s
    share = (np.minimum(end_s[row], slot_s + step_s) - np.maximum(start_s[row], slot_s)) / step_s
    slots_s, index = np.unique(slot_s, return_inverse=True)
    covered = np.bincount(index, share)
    kept = covered > 0.4999
    return slots_s[kept], (np.bincount(index, share * values[row]) / covered)[kept]

"""From rows with any spacing to interval means on the five-minute grid."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from edgepv.core.series import Floats, Ints, Readings
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S

MAX_STEP_S = 6 * HOUR_S
_ROWS_AT_ONCE = 100_000
_REPEATS = 6  # this many equal spacings in a row count as a step, not as gaps


def usual_step(time_s: Ints) -> int:
    """Return the commonest spacing of ascending times: the shortest in a tie, an hour for one
    row."""
    spacings, counts = np.unique(np.diff(time_s), return_counts=True)
    return int(spacings[counts.argmax()]) if len(spacings) else HOUR_S


def row_lengths(time_s: Ints, longest_s: int = HOUR_S) -> Ints:
    """Return how long each row lasts, allowing for a step that changes or jitters, and for gaps."""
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
    """Return the longest step that needs no row to be merged, or five minutes if there is none."""
    if not len(time_s) or np.any(time_s % SLOT_S) or np.any(length_s % SLOT_S):
        return SLOT_S
    return int(np.gcd.reduce(np.r_[length_s, np.diff(time_s)]))


def joined(parts: Sequence[Readings]) -> Readings:
    """Put readings one after the other, in the longest step that fits them all.

    Either each of the parts has flags for throttling, or none has.
    """
    offsets_s = [part.time_s[0] - parts[0].time_s[0] for part in parts]
    step_s = int(np.gcd.reduce([*offsets_s, *(part.step_s for part in parts)]))
    time_s = [np.add.outer(p.time_s, np.arange(0, p.step_s, step_s)).ravel() for p in parts]
    power_w = np.concatenate([part.power_w.repeat(part.step_s // step_s) for part in parts])
    flags = [p.curtailed.repeat(p.step_s // step_s) for p in parts if p.curtailed is not None]
    return Readings(
        np.concatenate(time_s), step_s, power_w, np.concatenate(flags) if flags else None
    )


def as_measured(readings: Readings) -> list[Readings]:
    """Split readings into stretches of days, each in the step in which it was measured.

    The history, and a file with mixed steps, repeat a long reading over shorter rows. So a day
    on which every value comes three times in five-minute rows was measured every 15 minutes.
    Nothing is averaged: the stretches hold the same power at every moment.
    """
    time_s, power_w, curtailed = readings.time_s, readings.power_w, readings.curtailed
    if not len(time_s):
        return []
    changes = np.r_[True, (power_w[1:] != power_w[:-1]) | (np.diff(time_s) != readings.step_s)]
    if curtailed is not None:
        changes[1:] |= curtailed[1:] != curtailed[:-1]
    firsts = np.flatnonzero(changes)  # of each series of equal rows
    days = np.flatnonzero(np.diff(time_s[firsts] // DAY_S, prepend=-(2**40)))
    repeats = np.gcd.reduceat(np.diff(firsts, append=len(time_s)), days)
    repeats = np.gcd(repeats, max(MAX_STEP_S // readings.step_s, 1))
    # A day with few changes, as under snow, does not show its step. It takes the step of the last
    # day that did.
    shown = np.flatnonzero(np.diff(days, append=len(firsts)) >= _REPEATS)
    if not len(shown):
        return [readings]
    last_shown = np.maximum(np.searchsorted(shown, np.arange(len(days)), side="right") - 1, 0)
    repeats = np.gcd(repeats, repeats[shown[last_shown]])
    begins = np.flatnonzero(np.diff(repeats, prepend=0))
    stretches = []
    for (first, end), each in zip(
        pairwise([*firsts[days[begins]], len(time_s)]), repeats[begins].tolist(), strict=True
    ):
        rows = slice(first, end, each)
        flags = None if curtailed is None else curtailed[rows]
        stretches.append(Readings(time_s[rows], each * readings.step_s, power_w[rows], flags))
    return stretches


def resample(
    time_s: Ints,
    length_s: Ints,
    values: Floats,
    step_s: int,
    origin_s: int | None = None,
    least: float = 0.4999,
) -> tuple[Ints, Floats]:
    """Average ascending rows that do not overlap into slots of `step_s`, weighted by time.

    Return the slots' starts and means. A slot is kept if the rows cover more than the share `least`
    of it. Without `origin_s`, the slots begin with the first row.
    """
    known = ~np.isnan(values) & (length_s > 0)
    if not known.all():
        time_s, length_s, values = time_s[known], length_s[known], values[known]
    if not len(values):
        return time_s, values
    origin_s = int(time_s[0]) // SLOT_S * SLOT_S % step_s if origin_s is None else origin_s
    if np.all(length_s == step_s) and np.all(time_s % step_s == origin_s):
        return time_s, values
    # Work in parts, since years of rows at once would need a hundred megabytes.
    parts = (slice(at, at + _ROWS_AT_ONCE) for at in range(0, len(values), _ROWS_AT_ONCE))
    sums = [_sums(time_s[p] - origin_s, length_s[p], values[p], step_s) for p in parts]
    slots, covered, total = _by_slot(*map(np.concatenate, zip(*sums, strict=True)))
    kept = covered > least
    return origin_s + step_s * slots[kept], (total / covered)[kept]


def _sums(
    start_s: Ints, length_s: Ints, values: Floats, step_s: int
) -> tuple[Ints, Floats, Floats]:
    end_s, first = start_s + length_s, start_s // step_s
    count = (end_s - 1) // step_s - first + 1
    row = np.repeat(np.arange(len(values)), count)
    slot = first[row] + np.arange(len(row)) - np.repeat(np.cumsum(count) - count, count)
    slot_s = slot * step_s
    share = (np.minimum(end_s[row], slot_s + step_s) - np.maximum(start_s[row], slot_s)) / step_s
    return _by_slot(slot, share, share * values[row])


def _by_slot(slot: Ints, share: Floats, weighted: Floats) -> tuple[Ints, Floats, Floats]:
    firsts = np.flatnonzero(np.r_[True, slot[1:] != slot[:-1]])
    return slot[firsts], np.add.reduceat(share, firsts), np.add.reduceat(weighted, firsts)

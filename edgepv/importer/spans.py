"""From stamped values to intervals with a rate each, whatever the unit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edgepv.core.series import Bools, Floats, Ints, Readings
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S
from edgepv.history.intervals import grid_step, resample, row_lengths

LONGEST_ROW_S = 2 * HOUR_S
_LONGEST_PAUSE_S = 3 * HOUR_S  # between two ticks of a coarse counter
_LONGEST_CLIPPING_S = 8 * HOUR_S
_CLIPPED_SHARE = 0.995  # of the highest value
_STILL_SHARE = 0.2  # of the usual change from one row to the next
_LONGEST_NIGHT_S = 18 * HOUR_S
_DEEPEST_DIP = 4  # how many nested dips of a counter are removed


@dataclass(frozen=True, eq=False)
class Spans:
    """Intervals with a rate each: the value itself for power, and the value per hour for energy."""

    start_s: Ints
    length_s: Ints
    rate: Floats
    step_s: int  # the usual length of rows that are interval means; 0 if there are none
    unplaced: float = 0  # what a counter gained in gaps too long to tell when it was produced
    stepwise: bool = False  # a counter that moves less often than it is read
    gain: Floats | None = None  # of a counter: by how much it rose in each row

    def on_grid(self, scale: float = 1) -> Readings:
        step_s = grid_step(self.start_s, self.length_s)
        time_s, rate = resample(self.start_s, self.length_s, self.rate, step_s)
        return Readings(time_s, step_s, rate * scale)

    def hourly(self) -> tuple[Ints, Floats]:
        """Return the mean of each clock hour of which most is known."""
        return resample(self.start_s, self.length_s, self.rate, HOUR_S, origin_s=0, least=0.55)

    @cached_property
    def peak(self) -> float:
        """The rate that is reached in sunny hours. A few wild values do not move it."""
        rates = resample(self.start_s, self.length_s, self.rate, 3 * SLOT_S)[1]
        rates = rates[rates > 0] if np.any(rates > 0) else self.rate[self.rate > 0]
        if not len(rates):
            return 0.0
        tame = rates[rates <= 20 * np.quantile(rates, 0.75)]
        return float(np.quantile(tame, 0.98))


def is_counter(time_s: Ints, values: Floats) -> bool:
    """Whether the values are a counter's, which falls only at a reset. Power falls bit by bit."""
    known = _without_dips(*_where(~np.isnan(values), time_s, values))[1]
    change = np.diff(known)
    rises, falls = int(np.sum(change > 0)), int(np.sum(change < 0))
    gentle = np.sum((change < 0) & (known[1:] > 0.3 * known[:-1]))
    days = len(np.unique(time_s // DAY_S))
    return bool(rises > max(falls, 1) and gentle <= 0.05 * rises and falls <= 2 * days + rises / 10)


def spans_of(time_s: Ints, values: Floats, kind: str, stamp: str) -> Spans:
    """Turn values at ascending times into spans. `stamp` says which moment of a row its time is."""
    length_s, is_mean = _lengths(time_s, values, backwards=stamp == "end")
    step_s = int(np.median(length_s[is_mean])) if is_mean.any() else 0
    if kind == "counter":
        # A counter is read at its row's end, also if the row's time is its start or middle.
        if stamp != "end":
            read_s = time_s + length_s * is_mean // (2 if stamp == "middle" else 1)
            time_s, rows = np.unique(read_s, return_index=True)
            values = values[rows]
        del length_s
        return _of_counter(*_without_glitches(*_where(~np.isnan(values), time_s, values)), step_s)
    if kind == "power" and stamp != "end":
        length_s = _held_while_unchanged(time_s, values, length_s)
    before_s = length_s * is_mean * {"start": 0, "middle": 1, "end": 2}[stamp] // 2
    start_s = np.maximum.accumulate(time_s - before_s)
    rate = values * HOUR_S / length_s if kind == "energy" else values
    return Spans(start_s, np.minimum(length_s, np.diff(start_s, append=2**40)), rate, step_s)


def is_logged_on_change(time_s: Ints) -> bool:
    spacing = np.diff(time_s)
    if len(spacing) < 12 or np.mean(time_s % 60 == 0) > 0.5:
        return False
    usual_s = np.median(spacing)
    return bool(usual_s < 50 or np.mean(np.abs(spacing - usual_s) <= 0.2 * usual_s) < 0.7)


def lone_hours(time_s: Ints) -> Bools:
    """Flag the rows that are hourly means, which a recorder keeps of older days."""
    apart = np.r_[True, np.diff(time_s) >= HOUR_S, True]
    lone: Bools = (time_s % HOUR_S == 0) & apart[:-1] & apart[1:]
    return lone


def _where(keep: Bools, time_s: Ints, values: Floats) -> tuple[Ints, Floats]:
    return (time_s, values) if keep.all() else (time_s[keep], values[keep])


def _lengths(time_s: Ints, values: Floats, backwards: bool) -> tuple[Ints, Bools]:
    """Return each row's length, and whether its value is an interval's and not a snapshot."""
    hourly = lone_hours(time_s)
    if is_logged_on_change(time_s[~hourly]):
        spacing = np.diff(time_s, append=time_s[-1] + 1)
        # A logger that repeats values writes regularly, so its silence means that it was down.
        repeats = np.mean(np.diff(values[~hourly]) == 0) > 0.05
        held_s = np.where(spacing <= (3 * SLOT_S if repeats else HOUR_S), spacing, SLOT_S)
        return np.where(hourly, HOUR_S, held_s), hourly
    length_s = row_lengths(-time_s[::-1])[::-1] if backwards else row_lengths(time_s)
    return length_s, np.ones(len(time_s), dtype=bool)


def _held_while_unchanged(time_s: Ints, values: Floats, length_s: Ints) -> Ints:
    """Lengthens the rows of a sensor that is polled, but is written only when its value changes.

    Such a file never has the same value twice in a row, and it pauses where the power stands still.
    A logger that was down would find the power changed.
    """
    spacing_s, change = np.diff(time_s), np.abs(np.diff(values))
    pauses = (spacing_s > 1.5 * length_s[:-1]) & (values[:-1] > 0) & ~np.isnan(change)
    if not pauses.any() or np.any(change[spacing_s < HOUR_S] == 0):
        return length_s
    brief, steps = pauses & (spacing_s <= HOUR_S), change[~pauses & (change > 0)]
    usual = np.median(steps) if len(steps) else 0
    is_still = brief.sum() > 1 and np.median(change[brief]) < _STILL_SHARE * usual
    clipped = (values[:-1] >= _CLIPPED_SHARE * np.nanmax(values)) & (
        spacing_s <= _LONGEST_CLIPPING_S
    )
    held = (brief & is_still) | (pauses & clipped)
    return np.append(np.where(held, spacing_s, length_s[:-1]), length_s[-1])


def _of_counter(time_s: Ints, values: Floats, step_s: int) -> Spans:
    start_s, length_s, gain = time_s[:-1].copy(), np.diff(time_s), np.diff(values)
    reset = (values[1:] < 0.5 * values[:-1]) & (values[1:] <= _most_gain(gain, length_s))
    gain = np.where(gain >= 0, gain, np.where(reset, values[1:], np.nan))
    gap = length_s > LONGEST_ROW_S
    ordinary = np.quantile(gain[~gap & (gain > 0)], 0.9) if np.any(~gap & (gain > 0)) else 0
    # A logger that sleeps at night: the little that it finds on waking was made just before.
    waking = gap & (gain > 0) & (gain <= 1.001 * ordinary)
    at = np.flatnonzero(waking)
    last_s = np.clip(np.r_[length_s[1:], SLOT_S][at], SLOT_S, HOUR_S)
    start_s[at], length_s[at] = start_s[at] + length_s[at] - last_s, last_s
    blind = gap & ~waking & ((gain != 0) | (length_s > _LONGEST_NIGHT_S))
    unplaced = float(np.nansum(gain[blind]))
    if blind.any():
        start_s, length_s, gain = start_s[~blind], length_s[~blind], gain[~blind]
    rate, stepwise = _between_ticks(start_s, length_s, gain)
    return Spans(start_s, length_s, rate, step_s, unplaced, stepwise, gain)


def _most_gain(gain: Floats, length_s: Ints) -> Floats:
    """Return the most that a counter can gain in each row: twice its pace in sunny hours."""
    pace = (gain / length_s)[gain > 0]
    return length_s.astype(np.float64) * (2 * float(np.quantile(pace, 0.9)) if len(pace) else 0)


def _without_glitches(time_s: Ints, values: Floats) -> tuple[Ints, Floats]:
    """Leave out single outliers, dips, and the zeros from before an inverter first answered."""
    gains, real = np.diff(values), np.flatnonzero(values > 0)
    earlier, middle, later = values[:-2], values[1:-1], values[2:]
    stray = (earlier > 0) & (earlier <= later) & (middle > later)
    stray &= time_s[2:] - time_s[:-2] <= _LONGEST_PAUSE_S
    stray &= (gains > _most_gain(gains, np.diff(time_s)))[:-1]
    keep = np.r_[True, ~stray, True][: len(values)]
    if np.any(gains > 0) and len(real) > 1 and values[real[0]] > 100 * np.median(gains[gains > 0]):
        keep[: real[0]] = False
    time_s, values = _where(keep, time_s, values)
    for _ in range(_DEEPEST_DIP):
        time_s, values = _without_dips(time_s, values)
    return time_s, values


def _without_dips(time_s: Ints, values: Floats) -> tuple[Ints, Floats]:
    """Leave out the rows in which a counter dips and then jumps back to its old height.

    Such a counter was misread, or lacked an inverter for a while. A counter that was reset climbs
    again bit by bit, and is kept.
    """
    gain = np.diff(values)
    if not (np.any(gain < 0) and np.any(gain > 0)):
        return time_s, values
    # The row before the latest fall.
    before_fall = np.maximum.accumulate(np.where(gain < 0, np.arange(len(gain)), -1))
    brief = time_s[1:] - time_s[before_fall] <= _LONGEST_PAUSE_S
    lifelong = values[before_fall] > 100 * np.median(gain[gain > 0])
    jump = (gain >= -0.5 * gain[before_fall]) & (brief | lifelong)
    jump |= (gain > _most_gain(gain, np.diff(time_s))) & (gain >= -0.2 * gain[before_fall])
    back = np.flatnonzero((before_fall >= 0) & (values[1:] >= values[before_fall]) & jump)
    before_falls, first = np.unique(before_fall[back], return_index=True)
    edges = np.zeros(len(values) + 1, dtype=np.int8)
    edges[before_falls + 1] += 1
    edges[back[first] + 1] -= 1
    keep = edges.cumsum()[:-1] == 0
    return _where(keep, time_s, values)


def _between_ticks(start_s: Ints, length_s: Ints, gain: Floats) -> tuple[Floats, bool]:
    """Return a counter's rates, and whether it moves in steps.

    If it often stands still by day, each step is spread over the time since the step before.
    """
    rate = gain * HOUR_S / length_s
    ticks = np.flatnonzero(gain != 0)
    waits = (np.diff(ticks) > 1) & (np.diff(start_s[ticks] + length_s[ticks]) <= _LONGEST_PAUSE_S)
    if waits.sum() <= 0.1 * len(ticks):
        return rate, False
    for before, tick in zip(ticks[:-1][waits], ticks[1:][waits], strict=True):
        rows = slice(before + 1, tick + 1)
        rate[rows] = gain[tick] * HOUR_S / length_s[rows].sum()
    return rate, True

"""From a group of sites' readings to what a neighbour model sees, in training and in service.

Everything here looks back only, and by little more than a day.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgepv.core.series import Bools, Floats, Ints
from edgepv.core.times import DAY_S, HOUR_S

Values = NDArray[np.floating[Any]]

MAX_INDEX = 1.5
CLOCK_TERMS = 5
UPWIND_MEMORIES_S = (3 * HOUR_S, 20 * HOUR_S)
_UPWIND_LEAD_S = 1800
_USUAL_INDEX = 0.65
_HALF_RELIABLE_PU = 0.05  # at this clear-sky output, a reading's reliability is 0.5
_HOLD_S = HOUR_S
_STUCK_S = 1800


@dataclass(frozen=True, eq=False)
class Skies:
    """Each site's clear-sky index as (sites, slots), with its gaps filled from the others."""

    index: Floats
    reliability: Floats  # 0 at night and where nothing is known, nearly 1 under a high sun
    day_index: Floats  # (sites, slots + 1): the mean of the 24 h before each issue
    heard: Bools  # where the site itself gave a plausible reading
    step_s: int

    def windows(self, issues: Ints, edges: Ints) -> Floats:
        """Return each window's index minus that of the last day, as (sites, windows, issues).

        Window `w` runs from `edges[w + 1]` slots before the issue to `edges[w]` before it.
        """
        at = np.maximum(issues - edges[:, None], 0)
        total, weight = (
            _running_sum(x).take(at, axis=1)
            for x in (self.index * self.reliability, self.reliability)
        )
        total, weight = total[:, :-1] - total[:, 1:], weight[:, :-1] - weight[:, 1:]
        total -= self.day_index[:, None, issues] * weight
        return np.asarray(np.divide(total, np.maximum(weight, 1, out=weight), out=total))

    def upwind(self, issues: Ints) -> Floats:
        """Return the index of the sites that lately led the first site, minus that site's own.

        The shape is (memories, issues). Fixed weights suit the prevailing wind, while this feature
        follows today's wind, and needs no positions.
        """
        lead, now = -(-_UPWIND_LEAD_S // self.step_s), np.maximum(issues - 1, 0)
        miss = np.zeros(self.index.shape)
        miss[:, lead:] = (self.index[:, :-lead] - self.index[0, lead:]) ** 2
        miss[:, lead:] *= (self.reliability[0, lead:] * self.reliability[0, :-lead]) ** 4
        sums = _running_sum(miss)
        ahead = (self.index[:, now] - self.index[0, now]) * self.reliability[:, now]
        found = []
        for memory_s in UPWIND_MEMORIES_S:
            missed = (
                sums[:, issues] - sums[:, np.maximum(issues - memory_s // self.step_s, 0)] + 0.02
            )
            weight = 1 / (missed * missed * missed)
            found.append((weight * ahead).sum(axis=0) / weight.sum(axis=0))
        return np.array(found)


def plausible(power_pu: Values, clear_pu: Values, step_s: int) -> Floats:
    """Return the readings, with NaN for those that say nothing about the sky."""
    absurd = (power_pu < -0.05) | (power_pu > MAX_INDEX * clear_pu + 0.3)
    dead = (power_pu <= 1e-4) & (clear_pu > 0.15)
    run = max(_STUCK_S // step_s, 2)
    repeats = np.zeros(power_pu.shape, dtype=bool)
    repeats[:, 1:] = (power_pu[:, 1:] == power_pu[:, :-1]) & (power_pu[:, 1:] > 0)
    # An inverter at its limit repeats itself too, but then the clear-sky output is flat as well.
    moved = np.zeros(power_pu.shape, dtype=bool)
    moved[:, run:] = np.abs(clear_pu[:, run:] - clear_pu[:, :-run]) > 0.01
    stuck = (_trailing_sum(repeats, run) == run) & moved
    # A site with half an hour of impossible readings is ignored for the rest of the day and at the
    # next dawn, when any reading looks possible. Output at night may be a battery's.
    liar = _trailing_sum(absurd, DAY_S // 2 // step_s) >= run
    liar |= _trailing_sum(absurd & (clear_pu > 0.3), 20 * HOUR_S // step_s) >= run
    return np.where(absurd | dead | stuck | liar, np.nan, power_pu)


def read_skies(power_pu: Floats, clear_pu: Floats, likeness: Floats, step_s: int) -> Skies:
    """Compute the skies. `likeness[i, j]` is the weight of site `j` in the gaps of site `i`."""
    heard = np.isfinite(power_pu)
    light = clear_pu / (clear_pu + _HALF_RELIABLE_PU)
    index = np.clip(np.where(heard, power_pu, 0) / np.maximum(clear_pu, 1e-6), 0, MAX_INDEX)
    reliability = light * heard
    gaps = ~heard & (clear_pu > 0)
    rows = np.flatnonzero(gaps.any(axis=1))
    company = likeness[rows] @ reliability
    common = np.where(
        company > 0, likeness[rows] @ (reliability * index) / (company + 1e-12), np.nan
    )
    for row, theirs in zip(rows, common, strict=True):
        at = np.flatnonzero(gaps[row])
        index[row, at], sureness = _stand_in(index[row], reliability[row], theirs, at, step_s)
        reliability[row, at] = light[row, at] * sureness
    weight = reliability * clear_pu
    day = DAY_S // step_s
    prior = 0.25 * HOUR_S / step_s
    day_index = (_trailing_sum(weight * index, day) + prior * _USUAL_INDEX) / (
        _trailing_sum(weight, day) + prior
    )
    day_index = np.pad(day_index, ((0, 0), (1, 0)), constant_values=_USUAL_INDEX)
    return Skies(index, reliability, day_index, heard, step_s)


def time_of_day(issue_s: Ints) -> Floats:
    """Return a constant and two daily harmonics, as (issues, CLOCK_TERMS)."""
    angle = 2 * np.pi * (issue_s % DAY_S) / DAY_S
    waves = [wave(turns * angle) for turns in (1, 2) for wave in (np.sin, np.cos)]
    return np.stack([np.ones(len(angle)), *waves], axis=1)


def _stand_in(
    own: Floats, reliability: Floats, common: Floats, at: Ints, step_s: int
) -> tuple[Floats, Floats]:
    """Fill gaps with the similar sites' index, plus this site's fading last offset from it."""
    last = np.maximum.accumulate(np.where(reliability > 0.5, np.arange(len(own)), 0))[at]
    memory = np.maximum(1 - (at - last) * step_s / (_HOLD_S + step_s), 0) * (
        reliability[last] > 0.5
    )
    alone = np.isnan(common[at])
    offset = own[last] - np.where(np.isnan(common[last]), common[at], common[last])
    value = np.where(alone, own[last], common[at] + memory * offset)
    return np.clip(value, 0, MAX_INDEX), np.where(alone, memory, 1.0)


def _running_sum(values: Floats | Bools) -> Floats:
    sums = np.zeros((len(values), values.shape[1] + 1))
    np.cumsum(values, axis=1, out=sums[:, 1:])
    return sums


def _trailing_sum(values: Floats | Bools, width: int) -> Floats:
    """Return, at each slot, the sum of that slot and the `width - 1` before it."""
    sums = _running_sum(values)
    trailing = sums[:, 1:].copy()
    trailing[:, width:] -= sums[:, 1:-width]
    return trailing

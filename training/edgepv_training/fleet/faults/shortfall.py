"""Telling a site that makes too little from one that has had bad weather.

A day counts against a site only if it fell behind its neighbours and also never came near its
own usual best. A spell is a run of such days that the site's own past makes very unlikely.
"""

from collections.abc import Iterator

import numpy as np

from edgepv.core.series import Floats, Ints
from edgepv.core.times import HOUR_S

_MEMORY_DAYS, _LEAST_DAYS, _LONGEST_RUN_DAYS = 60, 7, 30
_LOW, _LOW_ALONE = 0.85, 0.65
_CHANCE = 1e-3
# Weather lasts, so two days count as one trial. With no neighbour, dull days are never rare.
_DAYS_PER_TRIAL, _DULL_ALONE = 2, 0.17


def weak_spells(
    power_pu: Floats, clear_pu: Floats, sky: Floats, day: Ints, step_s: int
) -> Iterator[tuple[slice, int, Floats]]:
    """Each spell's slots, the slot by which it was plain, and what the site should have made."""
    days, ratio, best = _daily(power_pu, clear_pu, sky, day, step_s)
    valid: list[int] = []
    now = 0
    while now < len(days):
        run = _unlikely_run(ratio, best, valid, now)
        if not run:
            valid.append(now)
            now += 1
            continue
        first = now + 1 - run
        del valid[len(valid) - run + 1 :]
        usual = _usual(ratio, best, valid)
        health = _health(ratio, best, usual)
        last = _last_weak(health, now)
        start, stop, noticed = np.searchsorted(day, [days[first], days[last] + 1, days[now] + 1])
        lit = start + np.flatnonzero((np.isfinite(power_pu) & (clear_pu > 0.02))[start:stop])
        spell = slice(int(lit[0]), int(lit[-1]) + 1)
        # From its first weeks: later, the profile of the valid days has drifted with the season.
        level = max(np.quantile(best[first : last + 1][:_LONGEST_RUN_DAYS], 0.8) / usual[1], 0.02)
        expected_pu = usual[0] * (clear_pu * sky)[spell]
        yield (
            spell,
            int(noticed),
            np.where(np.isnan(expected_pu), power_pu[spell] / level, expected_pu),
        )
        now = last + 1


def _daily(
    power_pu: Floats, clear_pu: Floats, sky: Floats, day: Ints, step_s: int
) -> tuple[Ints, Floats, Floats]:
    """The days that can tell; their output over the neighbours' (or NaN); their best index."""
    bright = np.flatnonzero(np.isfinite(power_pu) & (clear_pu > 0.3 * clear_pu.max()))
    rows = []
    for slots in np.split(bright, np.flatnonzero(np.diff(day[bright])) + 1):
        if len(slots) * step_s < 3 * HOUR_S:
            continue
        power, clear, seen = power_pu[slots], clear_pu[slots], sky[slots]
        shared = np.isfinite(seen)
        ratio = np.nan
        if shared.mean() > 0.7:
            due = (clear * seen)[shared].sum()
            if due < 0.25 * clear[shared].sum():
                continue  # under so dark a sky, small differences look large
            ratio = power[shared].sum() / due
        rows.append((day[slots[0]], ratio, np.sort(power / clear)[int(0.85 * len(slots))]))
    days, ratios, best = np.array(rows, dtype=float).reshape(-1, 3).T
    return days.astype(np.int64), ratios, best


def _usual(ratio: Floats, best: Floats, valid: list[int]) -> tuple[float, float]:
    recent = valid[-_MEMORY_DAYS:]
    ratios = ratio[recent][np.isfinite(ratio[recent])]
    usual_ratio = max(float(np.median(ratios)), 0.01) if len(ratios) >= _LEAST_DAYS else np.nan
    return usual_ratio, max(float(np.quantile(best[recent], 0.8)), 0.01)


def _health(ratio: Floats, best: Floats, usual: tuple[float, float]) -> Floats:
    """For each day, the kinder of the two verdicts; 1 is as usual."""
    return np.asarray(np.fmax(ratio / usual[0], best / usual[1]))


def _unlikely_run(ratio: Floats, best: Floats, valid: list[int], now: int) -> int:
    """How many days up to `now` were too weak to be chance; 0 if they were not."""
    if len(valid) < _LEAST_DAYS or best[now] > _LOW * best[valid[-_MEMORY_DAYS:]].max():
        return 0
    usual = _usual(ratio, best, valid)
    health = _health(ratio, best, usual)
    least_chance, found = _CHANCE, 0
    for run in range(1, min(_LONGEST_RUN_DAYS, len(valid) + 1 - _LEAST_DAYS) + 1):
        days = slice(now + 1 - run, now + 1)
        alone = np.isnan(ratio[days] / usual[0]).mean() > 0.5
        worst = health[days].max()
        if worst > (_LOW_ALONE if alone else _LOW) or (run > 1 and valid[1 - run] != days.start):
            break
        # Dull days scatter, while a fault puts the same ceiling on most of them.
        if alone and np.median(best[days]) < 0.8 * best[days].max():
            continue
        before = health[valid[: len(valid) + 1 - run][-_MEMORY_DAYS:]]
        share = max(((before <= 1.1 * worst).sum() + 0.5) / (len(before) + 1), _DULL_ALONE * alone)
        chance = share ** (run / _DAYS_PER_TRIAL)
        if chance < least_chance:
            least_chance, found = chance, run
    return found


def _last_weak(health: Floats, now: int) -> int:
    """A spell ends at a good day, if three of the five from then on are good."""
    good = health > _LOW
    for day in np.flatnonzero(good[now:]) + now:
        if good[day : day + 5].mean() >= 0.6:
            return int(day) - 1
    return len(health) - 1

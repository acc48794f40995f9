"""Filling gaps in a fleet's readings. Unlike a forecast, this looks at both sides of a gap."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from edgepv.core.grid import fill_between
from edgepv.core.series import Bools, Floats, Ints
from edgepv.core.times import DAY_S, HOUR_S
from edgepv.models.trained.neighbours.inputs import MAX_INDEX, plausible
from edgepv_training.fleet.data.clear_sky import clear_sky, fit_profiles
from edgepv_training.fleet.data.fleet import Fleet, Singles
from edgepv_training.fleet.data.graph import nearest
from edgepv_training.fleet.gaps.smoothing import laplacian, reconstruct

FILL_METHODS = ("regression", "graph", "line")

_NEIGHBOURS = 18
_SPAN_S, _MARGIN_S = 30 * DAY_S, 30 * DAY_S
_DIM_PU = 0.03
_PENALTY = 2.0
_SILENT = 0.01
# A site stays brighter or duller than its neighbours predict for three typical lengths of time: a
# cloud, a part of a day, and dirt or a fault. These are the lengths, and the share of each.
_MEMORIES_S = np.array([0.3, 2.5, 72.0]) * HOUR_S
_MEMORY_SHARES = np.array([0.5, 0.3, 0.2])


@dataclass(frozen=True, eq=False)
class _Own:
    index: Singles  # NaN where it is missing, stuck or absurd
    valid: Bools  # where it follows the sky
    clear: Singles


def fill(fleet: Fleet, method: str = "regression") -> Singles:
    """Return the power with its gaps filled, from each site's first reading to its last.

    A daylight gap stays empty if neither the site nor a neighbour has a reading within three hours.
    """
    near = nearest(fleet, _NEIGHBOURS)
    filled_w = fleet.power_w.copy()
    wanted = np.isnan(fleet.power_w) & _in_service(fleet)
    for window, span in _spans(fleet):
        at = slice(fleet.slot_at(window.start_s), fleet.slot_at(window.end_s))
        todo = wanted[:, at] & span
        if todo.any():
            filled_w[:, at][todo] = _estimate_w(window, near, todo, method)[todo].round(1)
    return filled_w


def _in_service(fleet: Fleet) -> Bools:
    heard = np.isfinite(fleet.power_w)
    since, until = (np.logical_or.accumulate(side, axis=1) for side in (heard, heard[:, ::-1]))
    return np.asarray(since & until[:, ::-1])


def _spans(fleet: Fleet) -> Iterator[tuple[Fleet, Bools]]:
    """Yield a month at a time, with the months beside it to learn from, since seasons change."""
    for start_s in range(fleet.start_s, fleet.end_s, _SPAN_S):
        window = fleet.between(start_s - _MARGIN_S, start_s + _SPAN_S + _MARGIN_S)
        yield window, (window.time_s >= start_s) & (window.time_s < start_s + _SPAN_S)


def _estimate_w(fleet: Fleet, near: Ints, todo: Bools, method: str) -> Singles:
    clear = clear_sky(fleet, fit_profiles(fleet)).astype(np.float32)
    estimate = np.zeros_like(clear)
    lit = np.flatnonzero(clear.any(axis=0))
    # A dead or stuck site says nothing about the sky. A dead site's zeros do fill its own gaps.
    sky = np.empty((len(clear), len(lit)), dtype=np.float32)
    for row in range(len(clear)):
        power_pu = plausible(fleet.power_pu[[row]], clear[[row]], fleet.step_s)[0]
        sky[row] = _index(power_pu[lit], clear[row, lit])
    clear, time_s, todo, heard = clear[:, lit], fleet.time_s[lit], todo[:, lit], np.isfinite(sky)
    initial = np.array([fill_between(row.astype(float), 0.6) for row in sky], dtype=np.float32)
    if method != "line":
        initial = reconstruct(sky, laplacian(near, fleet.position_km), initial).clip(0, MAX_INDEX)
    for row in np.flatnonzero(todo.any(axis=1)).tolist():
        others = near[row][near[row] >= 0] if method != "line" else near[row, :0]
        found = initial[row].copy()
        if method == "regression" and heard[row].any():
            gaps = np.flatnonzero(todo[row])
            index = _index(fleet.power_pu[row, lit], clear[row])
            own = _Own(np.where(heard[row] | (index == 0), index, np.nan), heard[row], clear[row])
            found[gaps] = _regress(own, initial[others], heard[others], time_s, gaps)
        witnessed_s = np.r_[-np.inf, time_s[heard[[row, *others]].any(axis=0)], np.inf]
        after = np.searchsorted(witnessed_s, time_s)
        apart_s = np.minimum(witnessed_s[after] - time_s, time_s - witnessed_s[after - 1])
        known = (apart_s <= 3 * HOUR_S) & heard[row].any() | (clear[row] == 0)
        estimate[row, lit] = np.where(known, found * clear[row], np.nan)
    top_pu = np.fmax.reduce(fleet.power_pu, axis=1, initial=0)[:, None]
    return np.clip(estimate, 0, top_pu) * fleet.capacity_w.astype(np.float32)[:, None]


def _index(power_pu: Floats | Singles, clear: Singles) -> Singles:
    index = np.clip(power_pu / np.maximum(clear, _DIM_PU), 0, MAX_INDEX)
    return np.where(clear < _DIM_PU, np.nan, index).astype(np.float32)


def _regress(own: _Own, theirs: Singles, heard: Bools, time_s: Ints, gaps: Ints) -> Floats:
    """Estimate the clear-sky index in the gaps, by a regression on the neighbours.

    The estimate is then adjusted to meet the site's own readings on both sides of each gap.
    """
    # A cloud reaches a neighbour a little sooner or later, and broad changes carry furthest.
    padded = np.pad(theirs, ((0, 0), (1, 1)), mode="edge")
    angle = 2 * np.pi * (time_s % DAY_S) / DAY_S
    clock = [np.ones(len(angle)), *(f(n * angle) for n in (1, 2) for f in (np.sin, np.cos))]
    inputs = np.vstack([theirs, padded[:, :-2], padded[:, 2:], uniform_filter1d(theirs, 9), clock])
    design = inputs[:, own.valid] * own.clear[own.valid]
    gram, right = design @ design.T, design @ (own.index * own.clear)[own.valid]
    known = np.flatnonzero(np.isfinite(own.index))
    estimate = np.empty(len(gaps))
    for run in np.split(np.arange(len(gaps)), np.flatnonzero(np.diff(gaps) > 1) + 1):
        at = gaps[run]
        # A neighbour that has a gap here too adds no information, so its weight is penalized.
        silent = np.tile(1 - heard[:, at].mean(axis=1), 4)
        penalty = np.r_[_PENALTY + _SILENT * len(known) * silent**2, np.full(len(clock), 0.1)]
        weights = np.linalg.solve(gram + np.diag(penalty), right)
        after = np.searchsorted(known, at[0])
        around = known[_around(after, len(known))]
        miss = own.index[around] - weights @ inputs[:, around]
        noise = np.diag(0.02 + 0.02 / own.clear[around] ** 2)
        pull = np.linalg.solve(_kernel(time_s[around], time_s[around]) + noise, miss)
        estimate[run] = weights @ inputs[:, at] + _kernel(time_s[at], time_s[around]) @ pull
        if 0 < after < len(known) and not own.valid[known[after - 1 : after + 1]].any():
            estimate[run] = 0  # it was dead before the gap and after it
    return estimate


def _around(after: np.intp, count: int) -> Ints:
    """Pick readings on both sides of a gap: all of the closest, and fewer further away."""
    steps = np.array([0, 1, 2, 3, 5, 8, 12, 17, 23, 30, 38, 47, 57, 68, 80, 95, 115, 140])
    return np.unique(np.clip(np.r_[after - 1 - steps, after + steps], 0, count - 1))


def _kernel(left_s: Ints, right_s: Ints) -> Floats:
    apart_s = np.abs(left_s[:, None] - right_s)[..., None]
    return np.asarray(np.exp(-apart_s / _MEMORIES_S) @ _MEMORY_SHARES)

"""Choosing each site's neighbours with a group lasso, which keeps or drops whole sites.

Three things make it quick. Sites with overlapping candidates share one Gram matrix. Only the
most promising candidates enter the lasso. And it starts from the last fit's answer.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from edgepv.core.series import Floats, Ints
from edgepv.core.times import HOUR_S
from edgepv.models.trained.neighbours.inputs import plausible, read_skies
from edgepv.models.trained.neighbours.profile import slot_terms
from edgepv_training.fleet.data.clear_sky import clear_sky, fit_profiles
from edgepv_training.fleet.data.fleet import Fleet
from edgepv_training.fleet.data.graph import candidate_pools

_LEADS_S = (1, 1800, HOUR_S, 2 * HOUR_S)
_SITES_PER_GRAM = 320
_MAX_ROWS = 6000


@dataclass(frozen=True, eq=False)
class Choice:
    """The neighbours that were kept, the strongest first, each with its whitened weights."""

    weights: Mapping[str, Floats]


def choose_neighbours(
    fleet: Fleet,
    rows: Ints,
    edges: Ints,
    candidates: int,
    keep: int,
    previous: Mapping[str, Choice],
) -> dict[str, Choice]:
    """Choose up to `keep` neighbours for each site in `rows`, from its best `candidates`."""
    chosen = {}
    for batch, union in _batches(rows, candidate_pools(fleet, rows)):
        names = tuple(fleet.names[row] for row in union)
        moments = _Moments.of(fleet, union, edges)
        for row, pool in batch:
            name = fleet.names[row]
            start = previous[name].weights if name in previous else {}
            target, pool = int(np.searchsorted(union, row)), np.searchsorted(union, pool)
            chosen[name] = _choose(moments, names, target, pool, candidates, keep, start)
    return chosen


def group_lasso(gram: Floats, right: Floats, penalty: float, start: Floats) -> tuple[Floats, int]:
    """Minimise ½ βᵀ·gram·β − βᵀ·right + penalty · Σ‖β[group]‖ by FISTA with restarts.

    `right`, `start` and the answer are (groups, size, outputs). Also returns the steps taken.
    """
    probe = np.ones(len(gram))
    for _ in range(8):
        probe = gram @ probe
        largest = float(np.linalg.norm(probe))
        probe /= max(largest, 1e-12)
    # Each group is whitened, so the largest eigenvalue is not far below 1 unless all is zero.
    rate = 1 / max(1.1 * largest, 1.0)
    weights, ahead, momentum, steps = start, start, 1.0, 0
    while steps < 300:
        steps += 1
        slope = (gram @ ahead.reshape(len(gram), -1)).reshape(right.shape) - right
        moved = ahead - rate * slope
        size = np.sqrt(np.einsum("gso,gso->g", moved, moved))
        moved *= np.maximum(1 - rate * penalty / (size + 1e-30), 0)[:, None, None]
        pull, change = ahead - moved, moved - weights
        weights = moved
        if np.sqrt(np.vdot(pull, pull)) <= 0.03 * rate * penalty:
            break
        if np.vdot(pull, change) > 0:
            momentum = 1.0
        following = (1 + np.sqrt(1 + 4 * momentum**2)) / 2
        ahead, momentum = moved + (momentum - 1) / following * change, following
    return weights, steps


@dataclass(frozen=True, eq=False)
class _Moments:
    gram: Floats  # (sites, windows, sites, windows)
    cross: Floats  # (sites, windows, sites, leads): the past of one with the future of another
    power: Floats  # (sites, leads)
    rows: int

    @staticmethod
    def of(fleet: Fleet, rows: Ints, edges: Ints) -> "_Moments":
        sites = len(rows)
        clear = clear_sky(fleet, fit_profiles(fleet, rows))
        power_pu = plausible(
            fleet.power_w[rows] / fleet.capacity_w[rows, None], clear, fleet.step_s
        )
        # No site's gaps are filled from another, so that the result does not depend on the batch.
        skies = read_skies(power_pu, clear, np.zeros((sites, sites)), fleet.step_s)
        leads = np.unique([-(-lead_s // fleet.step_s) - 1 for lead_s in _LEADS_S])
        height = slot_terms(fleet.start_s, fleet.step_s, fleet.slots, *fleet.centre)[:, 4]
        issues = np.flatnonzero(height[: max(fleet.slots - leads[-1], 0)] > 0.2)
        issues = issues[:: len(issues) // _MAX_ROWS + 1]
        past = (skies.windows(issues, edges) * height[issues]).reshape(sites * (len(edges) - 1), -1)
        later = issues + leads[:, None]
        future = (skies.index[:, later] - skies.day_index[:, None, issues]) * skies.reliability[
            :, later
        ]
        future = (future * height[issues]).reshape(sites * len(leads), -1)
        return _Moments(
            (past @ past.T).reshape(sites, len(edges) - 1, sites, -1),
            (past @ future.T).reshape(sites, len(edges) - 1, sites, -1),
            (future**2).sum(axis=1).reshape(sites, -1),
            len(issues),
        )


def _batches(rows: Ints, pools: list[Ints]) -> Iterator[tuple[list[tuple[int, Ints]], Ints]]:
    batch: list[tuple[int, Ints]] = []
    union: set[int] = set()
    # Sites with the same candidates tend to follow one another in this order.
    for at in np.argsort([pool.mean() if len(pool) else 0 for pool in pools], kind="stable"):
        needed = {int(rows[at]), *pools[at].tolist()}
        if batch and len(union | needed) > _SITES_PER_GRAM:
            yield batch, np.array(sorted(union))
            batch, union = [], set()
        batch.append((int(rows[at]), pools[at]))
        union |= needed
    if batch:
        yield batch, np.array(sorted(union))


def _choose(
    moments: _Moments,
    names: tuple[str, ...],
    target: int,
    pool: Ints,
    candidates: int,
    keep: int,
    start: Mapping[str, Floats],
) -> Choice:
    if not len(pool):
        return Choice({})
    gram, windows = moments.gram, moments.gram.shape[1]
    ridge = (1e-4 * moments.rows + 1e-6) * np.eye(windows)
    # The site's own lags are not penalised, so first remove all that they explain.
    unmix = np.linalg.inv(np.linalg.cholesky(gram[target, :, target] + ridge))
    own = unmix @ moments.cross[target, :, target]
    shared = gram[pool, :, target] @ unmix.T
    noise = np.sqrt(np.maximum(moments.power[target] - (own**2).sum(axis=0), 1e-9))
    right = (moments.cross[pool, :, target] - shared @ own) / noise
    within = gram[pool, :, pool] - shared @ shared.transpose(0, 2, 1) + ridge
    whiten = np.linalg.inv(np.linalg.cholesky(within))
    right = whiten @ right

    # Each lead picks candidates in turn, so that distant sites that help at far leads get in too.
    ranks = np.argsort(np.argsort(-(right**2).sum(axis=1), axis=0, kind="stable"), axis=0)
    best = np.sort(np.argsort(ranks.min(axis=1), kind="stable")[:candidates])
    pool, shared, whiten, right = pool[best], shared[best], whiten[best], right[best]
    size = len(pool) * windows
    flat = shared.reshape(size, windows)
    between = gram[pool][:, :, pool].reshape(size, size) - flat @ flat.T
    for _ in range(2):
        between = (whiten @ between.reshape(len(pool), windows, size)).reshape(size, size).T

    # The penalty is the strength that an unrelated site would reach by chance.
    penalty = float(np.sqrt(right[0].size / max(moments.rows, 1)))
    zero = np.zeros(right.shape[1:])
    weights, _ = group_lasso(
        between, right, penalty, np.array([start.get(names[row], zero) for row in pool])
    )
    strength = np.sqrt((weights**2).sum(axis=(1, 2)))
    kept = [at for at in np.argsort(-strength, kind="stable")[:keep] if strength[at] > 0]
    return Choice({names[pool[at]]: weights[at] for at in kept})

"""Finding each site's neighbours: by distance, or by correlation if a position is missing."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import cKDTree

from edgepv.core.series import Floats, Ints
from edgepv.core.times import DAY_S
from edgepv_training.fleet.data.clear_sky import clear_sky, fit_profiles
from edgepv_training.fleet.data.fleet import Fleet, Singles

_NEAREST = 16
_POOL = 96
_CELL_KM = 7.0
_SITES_AT_ONCE = 512
_MIN_OVERLAP = 30


def correlation(left: Singles, right: Singles) -> Floats:
    """Return Pearson's r of each row of `left` with each of `right`, or 0 with little overlap."""
    has_left, has_right = (np.isfinite(side).astype(side.dtype) for side in (left, right))
    left, right = np.nan_to_num(left), np.nan_to_num(right)
    count = has_left @ has_right.T
    per = 1 / np.maximum(count, 1)
    sum_left, sum_right = left @ has_right.T, has_left @ right.T
    spread = (left**2 @ has_right.T - sum_left**2 * per) * (
        has_left @ (right**2).T - sum_right**2 * per
    )
    r = (left @ right.T - sum_left * sum_right * per) / np.sqrt(np.maximum(spread, 1e-6))
    return np.where(count >= _MIN_OVERLAP, np.clip(r, -1, 1), 0).astype(float)


def bright_index(power_pu: Floats | Singles, clear_pu: Floats | Singles) -> Singles:
    """Return the clear-sky index, with NaN where the sun is too low for it to be reliable."""
    index = np.clip(power_pu / np.maximum(clear_pu, 0.1), 0, 1.5)
    return np.where(clear_pu > 0.1, index, np.nan).astype(np.float32)


def likeness(r: Floats) -> Floats:
    """Return weights that strongly favour the most correlated sites, and 0 for a site itself."""
    explained = np.clip(r, 0, 0.995) ** 2
    weights = (explained / (1 - explained)) ** 2
    np.fill_diagonal(weights, 0)
    return weights


def nearest(fleet: Fleet, count: int) -> Ints:
    """Return the rows of each site's nearest `count` sites, the closest first, padded with -1.

    A site with no position gets the sites that it correlates with best, and is added to their rows.
    """
    sites = len(fleet.members)
    count = min(count, sites - 1)
    found = np.full((sites, count), -1)
    placed = np.flatnonzero(np.isfinite(fleet.position_km[:, 0]))
    if len(placed) > 1:
        take = min(count + 1, len(placed))
        _, near = cKDTree(fleet.position_km[placed]).query(fleet.position_km[placed], take)
        # Among sites at one spot, the first hit need not be the site itself.
        order = np.argsort(placed[near] == placed[:, None], axis=1, kind="stable")
        found[placed, : take - 1] = np.take_along_axis(placed[near], order, axis=1)[:, :-1]
    if len(placed) < sites and count:
        _join_by_correlation(fleet, np.setdiff1d(np.arange(sites), placed), found)
    return found


def candidate_pools(fleet: Fleet, rows: Ints) -> list[Ints]:
    """Return, for each of these sites, the pool of other sites to try as its neighbours.

    In a dense fleet the nearest sites all lie under the same cloud, so most of a pool is one
    site from each square of a coarse grid. Nearby sites then share most of their pools, too.
    """
    sites = len(fleet.members)
    if sites <= _POOL + 1:
        return [np.delete(np.arange(sites), row) for row in rows]
    near = nearest(fleet, _NEAREST)
    position = fleet.position_km
    placed = np.flatnonzero(np.isfinite(position[:, 0]))
    days_heard = np.isfinite(fleet.power_w).sum(axis=1)[placed] * fleet.step_s // DAY_S
    placed = placed[np.argsort(-days_heard, kind="stable")]
    _, first = np.unique(np.floor(position[placed] / _CELL_KM), axis=0, return_index=True)
    spread = placed[first]
    pools = []
    for row in rows:
        close = near[row][near[row] >= 0]
        anchor = next((r for r in (row, *close) if np.isfinite(position[r, 0])), None)
        if anchor is None:
            wider = np.unique(near[close])
        else:
            wider = spread[np.argsort(np.hypot(*(position[spread] - position[anchor]).T))]
        pools.append(np.setdiff1d(np.r_[close, wider[: _POOL - len(close)]], [row, -1]))
    return pools


def _join_by_correlation(fleet: Fleet, unplaced: Ints, found: Ints) -> None:
    recent = fleet.between(fleet.end_s - 120 * DAY_S, fleet.end_s)
    index = bright_index(recent.power_pu, clear_sky(recent, fit_profiles(recent)))
    index = index[:, np.isfinite(index).any(axis=0)]
    count = found.shape[1]
    for first in range(0, len(unplaced), _SITES_AT_ONCE):
        rows = unplaced[first : first + _SITES_AT_ONCE]
        r = correlation(index[rows], index)
        r[np.arange(len(rows)), rows] = -2
        found[rows] = np.argsort(-r, axis=1, kind="stable")[:, :count]
    placed = np.isfinite(fleet.position_km[:, 0])
    for row in unplaced:
        for rank, other in enumerate(found[row, : (count + 1) // 2]):
            if placed[other]:
                found[other] = np.insert(found[other], rank, row)[:count]


def nearby_groups(fleet: Fleet, rows: Ints, size: int) -> Iterator[Ints]:
    """Halve the sites across the area's longer side, until each group has at most `size`."""
    if len(rows) <= size:
        yield np.sort(rows)
        return
    position_km = np.nan_to_num(fleet.position_km[rows])
    along = position_km[:, np.ptp(position_km, axis=0).argmax()]
    for half in np.array_split(rows[np.argsort(along, kind="stable")], 2):
        yield from nearby_groups(fleet, half, size)

"""The data-driven normalisation: each site's clear-sky profile, fitted to its own maxima."""

import numpy as np

from edgepv.core.series import Floats, Ints
from edgepv.core.times import DAY_S
from edgepv.models.trained.neighbours.profile import PROFILE_SIZE, TERMS, clear_sky_pu, slot_terms
from edgepv_training.fleet.data.fleet import Fleet

# Profiles are copied into other sites' bundles, so for privacy their position is rounded to this.
_GRID_DEGREES = 0.25
_BLOCK_DAYS = 10
_SITES_AT_ONCE = 256
_RIDGE = 0.2


def fit_profiles(fleet: Fleet, rows: Ints | None = None) -> Floats:
    """Return the clear-sky profiles of all sites, or of `rows`, as (sites, PROFILE_SIZE).

    This uses all of the fleet's readings, so a backtest must first cut off the future.
    """
    rows = np.arange(len(fleet.members)) if rows is None else rows
    places = np.where(np.isfinite(fleet.degrees[rows]), fleet.degrees[rows], fleet.centre)
    places = np.round(places / _GRID_DEGREES) * _GRID_DEGREES
    profiles = np.empty((len(places), PROFILE_SIZE))
    profiles[:, :2] = places
    for place in np.unique(places, axis=0):
        terms = slot_terms(fleet.start_s, fleet.step_s, fleet.slots, *place)
        here = np.flatnonzero((places == place).all(axis=1))
        for first in range(0, len(here), _SITES_AT_ONCE):
            some = here[first : first + _SITES_AT_ONCE]
            power_pu = fleet.power_w[rows[some]] / fleet.capacity_w[rows[some], None]
            profiles[some, 2:] = _envelope(power_pu, terms, DAY_S // fleet.step_s, place[0])
    return profiles


def clear_sky(fleet: Fleet, profiles: Floats, extra_slots: int = 0) -> Floats:
    """Return the clear-sky power per unit as (sites, slots + extra_slots). It is 0 at night."""
    return clear_sky_pu(profiles, fleet.start_s, fleet.step_s, fleet.slots + extra_slots)


def _envelope(power_pu: Floats, terms: Floats, per_day: int, latitude: float) -> Floats:
    """Fit a curve through the maxima of each time of day, in blocks of ten days.

    Return each site's highest power and the curve's weights, as (sites, 1 + TERMS).
    """
    sites, slots = power_pu.shape
    tilt = np.radians(0.6 * latitude)
    usual = np.array([0.85 * np.cos(tilt), 0, -0.85 * np.sin(tilt), 0, 0.1])
    if not slots:
        return np.tile(np.r_[1.0, usual], (sites, 1))
    blocks = max(round(slots / (_BLOCK_DAYS * per_day)), 1)
    days = -(-slots // (blocks * per_day))
    padded = np.full((sites, blocks * days * per_day), -1.0)
    padded[:, :slots] = np.where((terms[:, 0] > 0) & (power_pu < 3), power_pu, -1)
    best_day = padded.reshape(sites, blocks, days, per_day).argmax(axis=2)
    at = ((np.arange(blocks)[:, None] * days + best_day) * per_day + np.arange(per_day)).reshape(
        sites, -1
    )
    peak = np.take_along_axis(padded, at, axis=1)
    basis = terms[np.minimum(at, slots - 1)]
    valid = peak > 0
    rank = np.minimum((~valid).sum(axis=1) + 0.99 * valid.sum(axis=1), peak.shape[1] - 1)
    top = np.sort(peak, axis=1)[np.arange(sites), rank.astype(int)]
    top = np.where(top > 0.02, top, 1.0)[:, None]

    # A few weeks cannot tell tilt from soiling, so the weights lean towards a usual array's.
    expected = (basis @ usual) * valid
    size = ((expected * peak).sum(axis=1) + 1e-3) / ((expected**2).sum(axis=1) + 1e-3)
    prior, ridge = (size[:, None] * usual)[:, :, None], _RIDGE * per_day / 96
    weight = valid.astype(float)
    for _ in range(6):
        weighted = (basis * weight[:, :, None]).transpose(0, 2, 1)
        right = weighted @ peak[:, :, None] + ridge * prior
        solved = np.linalg.solve(weighted @ basis + ridge * np.eye(TERMS), right)
        fitted = (basis @ solved)[:, :, 0]
        # A maximum below the curve mostly means dull days, and one at the top means clipping.
        clipped = (fitted > top) & (peak > 0.95 * top)
        weight = valid * np.where(peak > fitted, 1.0, 0.25) * ~clipped
    # The highest output is known from clipping or after half a year. Otherwise leave room for more.
    limited = (np.abs(peak - top) < 0.003 * top).sum(axis=1) > 0.08 * valid.sum(axis=1)
    headroom = np.where(limited | (slots > 180 * per_day), 1.0, 2.0)[:, None]
    return np.concatenate([top * headroom, solved[:, :, 0]], axis=1)

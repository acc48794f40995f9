"""Detector sites: the neighbours that tend to see a sharp drop shortly before a site does.

This is the scenario-based selection of Li, Song, Zhang, Kraus, Adcox, Willardson, Komandur and Lu.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edgepv.core.series import Floats, Ints
from edgepv.core.times import DAY_S, HOUR_S
from edgepv_training.fleet.data.fleet import Fleet

_DROP_PU, _LEAST_DROP_PU = 0.3, 0.1
_EVENTS_PER_DAY = 2
_SURE = 1.5  # standard deviations
_MAX_SHIFT_S = 8 * HOUR_S


def choose_detectors(fleet: Fleet, row: int, pool: Ints, horizon_s: int, most: int) -> Ints:
    """Choose up to `most` detectors from `pool`, or none if no site tends to lead this one."""
    events = _events(fleet, np.r_[row, pool])
    cloudy = np.asarray(events.any(axis=2))
    lead_s, r = _daily_leads(events, fleet.step_s)

    def success(members: list[int]) -> float:
        """Return the share of days with a drop on which these detectors warned in time."""
        counted = cloudy[0] | cloudy[1:][members].any(axis=0)
        largest_s = lead_s[members].max(axis=0)
        return float(((largest_s > 0) & (largest_s <= horizon_s)).sum() / max(counted.sum(), 1))

    # Among a hundred sites, some help a set by luck. So a site must lead more often than follow.
    ahead, behind = (((s > 0) & (s <= horizon_s)).sum(axis=1) for s in (lead_s, -lead_s))
    leading = ahead - behind > _SURE * np.sqrt(ahead + behind)
    mean_r = r.sum(axis=1) / np.maximum((cloudy[0] | cloudy[1:]).sum(axis=1), 1)
    chosen = [int(at) for at in np.argsort(-mean_r, kind="stable") if leading[at]]
    while chosen:
        before = chosen
        chosen = max((before[:size] for size in range(1, len(before) + 1)), key=success)
        for member in chosen[::-1]:
            rest = [other for other in chosen if other != member]
            if rest and success(rest) > success(chosen):
                chosen = rest
        if chosen == before:
            break
    while len(chosen) > most:
        chosen = max(([m for m in chosen if m != member] for member in chosen), key=success)
    return pool[chosen]


def _events(fleet: Fleet, rows: Ints) -> Floats:
    """Return the size of each sharp drop, and 0 elsewhere, as (sites, solar days, slots)."""
    drop = -np.diff(fleet.power_w[rows], axis=1, prepend=np.nan) / fleet.capacity_w[rows, None]
    per_day = DAY_S // fleet.step_s
    before = int((fleet.start_s + 240 * fleet.centre[1]) % DAY_S // fleet.step_s)
    edges = ((0, 0), (before, -(before + fleet.slots) % per_day))
    # With one event a day, any shift fits perfectly. Large plants and long steps seldom drop by the
    # paper's 0.3, so for them the threshold is lowered.
    own = drop[0][np.isfinite(drop[0])]
    usual_pu = np.quantile(own, 1 - _EVENTS_PER_DAY / per_day) if len(own) else _DROP_PU
    least_pu = np.clip(usual_pu, _LEAST_DROP_PU, _DROP_PU)
    events = np.pad(np.where(drop >= least_pu, drop, 0), edges)
    return events.reshape(len(rows), -1, per_day)


def _daily_leads(events: Floats, step_s: int) -> tuple[Floats, Floats]:
    """Return each neighbour's lead at the best shift, and Pearson's r, as (neighbours, days).

    Unless both sites had a drop that day, the lead is minus infinity and r is 0.
    """
    reach, per_day = _MAX_SHIFT_S // step_s, events.shape[2]
    shifts = np.arange(-reach, reach + 1)
    order = np.argsort(np.abs(shifts), kind="stable")  # of equally good shifts, the smallest
    lead_s = np.full((len(events) - 1, events.shape[1]), -np.inf)
    best_r = np.zeros(lead_s.shape)
    for day in np.flatnonzero(events[0].any(axis=1)):
        both = np.flatnonzero(events[1:, day].any(axis=1))
        theirs = events[1 + both, day] - events[1 + both, day].mean(axis=1, keepdims=True)
        ours = sliding_window_view(np.pad(events[0, day], reach), per_day)[order]
        spread = np.outer(np.linalg.norm(theirs, axis=1), ours.std(axis=1) * np.sqrt(per_day))
        r = np.round(theirs @ ours.T / np.maximum(spread, 1e-9), 9)
        best_r[both, day] = r.max(axis=1)
        lead_s[both, day] = shifts[order][r.argmax(axis=1)] * step_s
    return np.where(best_r > 0, lead_s, -np.inf), np.maximum(best_r, 0)

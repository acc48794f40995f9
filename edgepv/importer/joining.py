"""Joining several series of readings into one, by adding them up or laying them end to end."""

from collections.abc import Sequence

import numpy as np

from edgepv.core.series import Floats, Ints, Readings
from edgepv.history.intervals import grid_step, resample

_DIM_PU = 0.02


def added(parts: Sequence[Readings], capacity_w: float, blank_is_zero: bool = False) -> Readings:
    """Add the parts up, leaving out the times at which a part is missing.

    Dawn and dusk are kept all the same, since inverters wake and go to sleep in turn.
    """
    if len(parts) == 1:
        return parts[0]
    step_s, times, powers = _on_one_grid(parts)
    time_s, index, count = np.unique(np.concatenate(times), return_inverse=True, return_counts=True)
    power_w = np.bincount(index, np.concatenate(powers)).astype(np.float64)
    whole = (count == count.max(initial=0)) | (power_w < _DIM_PU * capacity_w) | blank_is_zero
    return Readings(time_s[whole], step_s, power_w[whole])


def overlaid(parts: Sequence[Readings]) -> Readings:
    """Merge the parts. Where they overlap, the one later in the list is used."""
    if len(parts) == 1:
        return parts[0]
    step_s, times, powers = _on_one_grid(parts[::-1])
    time_s, index = np.unique(np.concatenate(times), return_index=True)
    throttled = [
        resample(p.time_s, np.full_like(p.time_s, p.step_s), p.curtailed.astype(float), step_s)[1]
        > 0
        if p.curtailed is not None
        else np.zeros(len(each), dtype=bool)
        for p, each in zip(parts[::-1], times, strict=True)
    ]
    return Readings(time_s, step_s, np.concatenate(powers)[index], np.concatenate(throttled)[index])


def disagree(one: Readings, other: Readings, capacity_w: float) -> bool:
    """Whether the two differ by over 10 % in energy, in shared hours with enough energy to tell."""
    step_s, times, powers = _on_one_grid([one, other])
    _, first, second = np.intersect1d(times[0], times[1], return_indices=True)
    sums = float(powers[0][first].sum()), float(powers[1][second].sum())
    return max(sums) * step_s > 3600 * 0.5 * capacity_w and min(sums) < 0.9 * max(sums)


def _on_one_grid(parts: Sequence[Readings]) -> tuple[int, list[Ints], list[Floats]]:
    lengths_s = [np.full(len(part.time_s), part.step_s) for part in parts]
    starts_s = np.sort(np.concatenate([part.time_s for part in parts]))
    step_s = grid_step(starts_s, np.concatenate(lengths_s))
    fine = [resample(p.time_s, n, p.power_w, step_s) for p, n in zip(parts, lengths_s, strict=True)]
    return step_s, [time_s for time_s, _ in fine], [power_w for _, power_w in fine]

"""Dead, stuck and underperforming sites, judged by what their neighbours made at the time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from edgepv.core.series import Bools, Floats, Ints
from edgepv.core.times import DAY_S, HOUR_S
from edgepv_training.fleet.data.clear_sky import clear_sky, fit_profiles
from edgepv_training.fleet.data.fleet import Fleet, Singles, median
from edgepv_training.fleet.data.graph import nearest
from edgepv_training.fleet.faults.shortfall import weak_spells

_NEIGHBOURS = 8
_NOTHING_PU = 0.001
_DEAD_S = HOUR_S
_DEAD_ALONE_S = 3 * HOUR_S
_STUCK_S, _STUCK_READINGS = 5400, 4
_JITTER = 5e-4  # a plant's sum can be frozen but for one small meter
_USUAL_INDEX = 0.6
_LASTING_S = 45 * DAY_S


@dataclass(frozen=True)
class Fault:
    site: str
    kind: str
    start_s: int
    end_s: int
    noticed_s: int  # when the readings first sufficed to tell
    lost_kwh: float  # what the site should have made, less what it reported
    output_pct: float  # what it reported, as a share of that; NaN if it is stuck
    ongoing: bool


@dataclass(frozen=True, eq=False)
class _Witnessed:
    """One site's series, with what the sky was doing."""

    power_pu: Floats
    clear_pu: Floats
    sky: Floats  # the neighbours' median clear-sky index; NaN where none was heard
    step_s: int

    @cached_property
    def expected_pu(self) -> Floats:
        return self.clear_pu * np.where(np.isnan(self.sky), _USUAL_INDEX, self.sky)


def find_faults(fleet: Fleet) -> list[Fault]:
    """By site, then by time. A gap in the readings is no fault: nothing is known of it."""
    near = nearest(fleet, _NEIGHBOURS)
    # A fault bends the site's clear-sky profile and misleads its neighbours. So look twice.
    suspects = _search(fleet, fleet, near)
    # A long one may only have seemed to end, because the profile took it for the season.
    lasting = [
        replace(fault, end_s=fleet.end_s)
        for fault in suspects
        if fault.kind == "underperforming" and fault.end_s - fault.start_s > _LASTING_S
    ]
    return _search(fleet, without(fleet, suspects + lasting), near) if suspects else []


def without(fleet: Fleet, faults: list[Fault]) -> Fleet:
    power_w = fleet.power_w.copy()
    for fault in faults:
        spell = slice(fleet.slot_at(fault.start_s), fleet.slot_at(fault.end_s))
        power_w[fleet.row_of[fault.site], spell] = np.nan
    return replace(fleet, power_w=power_w)


def _search(fleet: Fleet, valid: Fleet, near: Ints) -> list[Fault]:
    clear = clear_sky(valid, fit_profiles(valid)).astype(np.float32)
    index: Singles = np.where(clear > 0.02, valid.power_pu / np.maximum(clear, 0.02), np.nan)
    day = (fleet.time_s + round(240 * fleet.centre[1])) // DAY_S
    faults = []
    for row in range(len(near)):
        others = near[row][near[row] >= 0]
        sky = median(index[others]).clip(0, 1.5) if len(others) else np.full(fleet.slots, np.nan)
        power_pu = fleet.power_pu[row].astype(float)
        seen = _Witnessed(power_pu, clear[row].astype(float), sky, fleet.step_s)
        found, working_pu = [], power_pu.copy()
        for kind, spells in (("stuck", _joined(seen, _stuck(seen))), ("dead", _dead(seen))):
            for spell, noticed in spells:
                due_pu = seen.expected_pu[spell]
                found.append(_fault(fleet, row, seen, kind, spell, noticed, due_pu))
                working_pu[spell] = np.nan
        working = replace(seen, power_pu=working_pu)
        for weak in weak_spells(working_pu, seen.clear_pu, sky, day - day[0], fleet.step_s):
            found.append(_fault(fleet, row, working, "underperforming", *weak))
        faults += sorted(found, key=lambda fault: fault.start_s)
    return faults


def _fault(
    fleet: Fleet, row: int, seen: _Witnessed, kind: str, spell: slice, noticed: int, due_pu: Floats
) -> Fault:
    made_pu = seen.power_pu[spell]
    made, due = float(np.nansum(made_pu.clip(0))), float(np.nansum(due_pu[np.isfinite(made_pu)]))
    later = np.isfinite(seen.power_pu[spell.stop :]) & (seen.clear_pu[spell.stop :] > 0.1)
    # It takes a good part of a day to tell that a weak site has recovered.
    ongoing = later.sum() * seen.step_s <= (DAY_S // 2 if kind == "underperforming" else 0)
    start_s, end_s, noticed_s = (
        fleet.start_s + int(slot) * fleet.step_s for slot in (spell.start, spell.stop, noticed)
    )
    lost_kwh = max(due - made, 0) * fleet.members[row].capacity_w * fleet.step_s / 3.6e6
    output_pct = np.nan if kind == "stuck" else 100 * made / max(due, 1e-9)
    return Fault(
        fleet.names[row], kind, start_s, end_s, noticed_s, lost_kwh, output_pct, bool(ongoing)
    )


def _dead(seen: _Witnessed) -> Iterator[tuple[slice, int]]:
    """No output while there was light. Snow on every roof is weather, and blames nobody."""
    silent = seen.power_pu <= _NOTHING_PU
    alone = np.isnan(seen.sky)
    due = seen.expected_pu > 0.1
    evidence = (silent & due) * seen.step_s / np.where(alone, _DEAD_ALONE_S, _DEAD_S)
    # Standby draw is no sign of life, and neither a night nor a gap ends a spell.
    for run in runs_of(~(seen.power_pu > _NOTHING_PU)):
        total = np.cumsum(evidence[run])
        if total[-1] >= 0.999:
            lit = np.flatnonzero(silent[run] & (seen.clear_pu[run] > 0.02)) + run.start
            yield slice(lit[0], lit[-1] + 1), run.start + int(np.argmax(total >= 0.999)) + 1


def _stuck(seen: _Witnessed) -> Iterator[tuple[slice, int]]:
    """One value for so long that the sun has moved on, and not because the inverter is full."""
    heard = np.flatnonzero(np.isfinite(seen.power_pu))
    values = seen.power_pu[heard]
    least, reach = max(_STUCK_S // seen.step_s, _STUCK_READINGS), 3 * DAY_S // seen.step_s
    same = np.abs(np.diff(values)) <= _JITTER * values[1:]
    for repeats in runs_of(same & (values[1:] > _NOTHING_PU), least - 1):
        slots = heard[repeats.start : repeats.stop + 1]
        value, clear = values[repeats.start], seen.clear_pu[slots]
        around = seen.power_pu[max(slots[0] - reach, 0) : slots[-1] + reach]
        levels = np.unique(np.r_[0, around[np.isfinite(around)]])
        resolution = np.quantile(np.diff(levels), 0.2)
        at_limit = value >= 0.97 * levels[-1] and clear.min() > 0.6 * value
        moved = np.maximum.accumulate(clear) - np.minimum.accumulate(clear) > 0.05
        # A coarse meter, or an inverter at rest, repeats a small value through a dull morning.
        plain = value > max(15 * resolution, 0.02) or len(slots) >= 3 * least
        if moved[-1] and plain and not at_limit:
            yield slice(slots[1], slots[-1] + 1), slots[max(least - 1, int(moved.argmax()))] + 1


def _joined(seen: _Witnessed, spells: Iterator[tuple[slice, int]]) -> list[tuple[slice, int]]:
    """Many loggers say 0 at night even while they are stuck. That is still one spell."""
    joined: list[tuple[slice, int]] = []
    for spell, noticed in spells:
        if joined:
            between = slice(joined[-1][0].stop, spell.start)
            alive = (seen.power_pu[between] > 0) & (seen.clear_pu[between] > 0.1)
            if alive.sum() * seen.step_s <= HOUR_S and len(alive) * seen.step_s < DAY_S:
                joined[-1] = slice(joined[-1][0].start, spell.stop), joined[-1][1]
                continue
        joined.append((spell, noticed))
    return joined


def runs_of(flags: Bools, least: int = 1) -> list[slice]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
    return [slice(first, last) for first, last in edges.tolist() if last - first >= least]

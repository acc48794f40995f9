"""Which of a day's readings tell of the sun, and which of a fault."""

from dataclasses import dataclass
from enum import IntFlag, auto

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edgepv.core.series import Bools, Floats, Ints
from edgepv.core.times import SLOTS_PER_HOUR
from edgepv.models.day_ahead.model import Plan

# More than this is no enlarged system but a wrong unit.
MOST_PU = 4.0
# Over two hours, so that two equal hourly readings at noon are not yet a plateau.
_PLATEAU_SLOTS = 26
_DEAD_SLOTS = 4
# Under a thunderstorm an inverter may switch off for an hour, which is nothing to report.
_DEAD_SLOTS_TO_WARN = 18


class Fault(IntFlag):
    DEAD = auto()
    STUCK = auto()
    CURTAILED = auto()
    SNOW = auto()
    UNIT = auto()
    SIGN = auto()
    BATTERY = auto()


# With one of these, no reading of the day is PV power.
WRONG_METER = Fault.UNIT | Fault.SIGN | Fault.BATTERY


@dataclass(frozen=True, eq=False)
class Screened:
    """By slot. `seen_pu` keeps outages, which the next hours follow; `sound_pu` does not."""

    seen_pu: Floats
    sound_pu: Floats
    dead: Bools
    ends: Bools  # a reading ends with this slot
    faults: Fault


def screen(raw_pu: Floats, signalled: Bools, plan: Plan, peak_pu: float) -> Screened:
    """`peak_pu` is the site's recent best, 0 if it has none."""
    faults = Fault(0)
    clear = plan.slot_clear_pu
    stuck, held_back = _plateaus(raw_pu, clear, peak_pu)
    power = np.where(stuck | held_back | signalled | (raw_pu > MOST_PU), np.nan, raw_pu)
    faults |= Fault.STUCK * bool(stuck.any()) | Fault.CURTAILED * bool(
        (held_back | signalled).any()
    )
    faults |= _meter_faults(raw_pu, power, plan)
    ends = np.append(raw_pu[1:] != raw_pu[:-1], True)
    ends[SLOTS_PER_HOUR - 1 :: SLOTS_PER_HOUR] = True
    seen = _spread(np.maximum(power, 0), ends, clear)
    dead = _dead(seen, plan)
    if (dead & (clear > 0.2)).sum() >= _DEAD_SLOTS_TO_WARN:
        faults |= Fault.DEAD
    return Screened(seen, np.where(dead, np.nan, seen), dead, ends, Fault(faults))


def faults_of_total(raw_pu: Floats, seen_pu: Floats, plan: Plan) -> Fault:
    """What shows only in the day's total so far: snow, and readings a thousand times too small."""
    known = ~np.isnan(seen_pu)
    expected = plan.slot_pu[known].sum()
    if expected < 0.1 * SLOTS_PER_HOUR:
        return Fault(0)
    share = seen_pu[known].sum() / expected
    fields = [opinion.outlook.fields for opinion in plan.opinions.values()]
    lying = any((each["snow_depth_m"] > 0.01).any() for each in fields)
    frost = any((each["temp_c"] < 1).any() for each in fields)
    if (lying and share < 0.55) or (frost and share < 0.12):
        return Fault.SNOW
    sunny = known & (plan.slot_clear_pu > 0.15)
    if 1e-4 < share < 4e-3 and sunny.any() and (raw_pu[sunny] > 0).mean() > 0.9:
        return Fault.UNIT if np.ptp(raw_pu[sunny]) > 0.2 * raw_pu[sunny].max() else Fault(0)
    return Fault(0)


def held_to_load(seen_pu: Floats, plan: Plan, proven_pu: Floats) -> Bools:
    """A notch of hours in an otherwise cloudless day: a full battery, and no right to export.

    `proven_pu` is the best that each slot has lately given, which tells a notch from shade.
    """
    share = seen_pu / (plan.slot_clear_pu + 1e-6)
    judged = (plan.slot_clear_pu > 0.08) & ~np.isnan(share)
    low = judged & (share < 0.75)
    deep = (seen_pu < 0.5 * proven_pu) & (plan.slot_pu > 0.7 * plan.slot_clear_pu)
    notch = _runs_holding(low, low & deep & (share < 0.5), 2 * SLOTS_PER_HOUR)
    if not notch.any():
        return notch
    first, last = np.flatnonzero(notch)[[0, -1]]
    rest = share[judged & ~notch]
    sudden = judged[first - 2] and share[first - 2] - share[first : first + 2].min() > 0.4
    cloudless = len(rest) >= 2 * SLOTS_PER_HOUR and np.percentile(rest, 20) > 0.88
    ends_in_sun = (share[last + 1 :][plan.slot_clear_pu[last + 1 :] > 0.03] > 0.8).any()
    return notch & bool(sudden and cloudless and ends_in_sun)


def _plateaus(raw_pu: Floats, clear_pu: Floats, peak_pu: float) -> tuple[Bools, Bools]:
    """Where a meter is stuck, and where output is held back. A plateau at the top is clipping."""
    none = np.zeros(len(raw_pu), dtype=bool)
    # Nearly always no stretch is flat, and this is far cheaper than the windows below.
    first, last = raw_pu[: 1 - _PLATEAU_SLOTS], raw_pu[_PLATEAU_SLOTS - 1 :]
    starts = np.flatnonzero((first > 0.025) & (np.abs(last - first) <= 0.02 * first))
    if not len(starts):
        return none, none
    windows = sliding_window_view(raw_pu, _PLATEAU_SLOTS)[starts]
    sun = sliding_window_view(clear_pu, _PLATEAU_SLOTS)[starts]
    level, span = first[starts], np.ptp(windows, axis=1)
    flat = span <= 0.02 * level
    top = level >= 0.9 * peak_pu if peak_pu else level >= 0.45
    too_dark = sun.min(axis=1) < 0.3 * level
    stuck = (span == 0) & (too_dark | (~top & (np.ptp(sun, axis=1) > 0.5)))
    # An even grey sky is flat too, but is not brighter on either side, nor flat for five hours.
    beside = np.array([starts - 3, starts + _PLATEAU_SLOTS + 2])
    sides = np.nan_to_num(raw_pu)[np.clip(beside, 0, len(raw_pu) - 1)]
    low = flat & ~top & (level < 0.7 * sun.mean(axis=1))
    cut = low & (sides.max(axis=0) > 1.5 * level)

    def covered(chosen: Bools) -> Bools:
        slots = none.copy()
        slots[(starts[chosen, None] + np.arange(_PLATEAU_SLOTS)).ravel()] = True
        return slots

    frozen = _runs_holding(np.isin(raw_pu, level[stuck]), covered(stuck), 1)
    held = _runs_holding(covered(low), covered(cut), 1) | _runs_holding(
        covered(low), covered(low), 60
    )
    return frozen, held & ~frozen


def _meter_faults(raw_pu: Floats, power_pu: Floats, plan: Plan) -> Fault:
    faults = Fault(0)
    if (raw_pu > MOST_PU).sum() >= SLOTS_PER_HOUR:
        faults |= Fault.UNIT
    if ((raw_pu < -0.05) & (plan.slot_clear_pu > 0.1)).sum() >= SLOTS_PER_HOUR:
        faults |= Fault.SIGN
    # An hour's margin, for readings that span dusk.
    night = np.convolve(plan.day.lit, np.ones(2 * SLOTS_PER_HOUR + 1), "same") == 0
    if (power_pu[night] > 0.02).sum() >= SLOTS_PER_HOUR:
        faults |= Fault.BATTERY
    return faults


def _spread(power_pu: Floats, ends: Bools, clear_pu: Floats) -> Floats:
    """Equal slots within an hour are one slow reading, whose energy follows the sun."""
    reading: Ints = np.cumsum(ends) - ends
    shape = clear_pu + 1e-4
    mean = np.bincount(reading, shape) / np.bincount(reading)
    spread: Floats = power_pu * shape / mean[reading]
    return spread


def _dead(seen_pu: Floats, plan: Plan) -> Bools:
    """Less than even the darkest sky gives, for twenty minutes of high sun."""
    nothing = seen_pu < 0.002 + 0.005 * plan.slot_clear_pu
    evident = nothing & (plan.slot_clear_pu > 0.2) & (plan.slot_pu > 0.12)
    return _runs_holding(nothing, evident, _DEAD_SLOTS) & plan.day.lit


def _runs_holding(inside: Bools, evidence: Bools, least: int) -> Bools:
    """The unbroken runs of `inside` that hold at least so many slots of `evidence`."""
    run = np.cumsum(~inside)
    chosen: Bools = inside & (np.bincount(run, evidence)[run] >= least)
    return chosen

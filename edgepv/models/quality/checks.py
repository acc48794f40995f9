"""One small function for each way in which a meter can fail to report PV power.

All arrays are one day's five-minute slots, per unit of kWp.
"""

import re

import numpy as np

from edgepv.core.series import Bools, Floats
from edgepv.core.times import SLOTS_PER_HOUR
from edgepv.models.daylight import MAX_POWER_PU

# Over two hours, so that two equal hourly readings at noon are not yet a plateau.
PLATEAU_SLOTS = 26
_LONG_RUN = re.compile(b"\x01{%d,}" % (PLATEAU_SLOTS - 1))  # of steps between slots, as bytes
LIMITED_SLOTS = 38  # three hourly readings of a grey day are equal by chance about once a year
PLATEAU_TOLERANCE = 0.004  # of its level: the ripple of an inverter that holds a set power
# A flat output counts as a plateau only if the clear sky changes by this share meanwhile.
PLATEAU_SUN_CHANGE = 0.12
STUCK_SUN_CHANGE_PU = 0.5  # a working meter changes if the clear sky changes this much
NIGHT_POWER_PU = 0.02  # more than any meter's offset
# A logger may repeat its last value until morning. That value is below this, unlike a battery's.
DUSK_POWER_PU = 0.1
# A reading above this multiple of the best plane's clear sky is more than a cloud's edge explains.
IMPOSSIBLE_SHARE = 1.5


def runs_holding(inside: Bools, evidence: Bools, least: int) -> Bools:
    """Return the unbroken runs of `inside` that hold at least `least` slots of `evidence`."""
    if np.count_nonzero(evidence) < least:
        return np.zeros(len(inside), dtype=bool)
    run = (~inside).cumsum()
    chosen: Bools = inside & (np.bincount(run, evidence)[run] >= least)
    return chosen


def too_large(raw_pu: Floats) -> bool:
    return bool(np.count_nonzero(raw_pu > MAX_POWER_PU) >= SLOTS_PER_HOUR)


def too_small(raw_pu: Floats, clear_pu: Floats) -> bool:
    """Tell whether kW were read as W: the day follows the sun, at a thousandth of the power."""
    sunny = (clear_pu > 0.15) & ~np.isnan(raw_pu)
    if np.count_nonzero(sunny) < SLOTS_PER_HOUR or not 0 < raw_pu[sunny].max() < 2e-3:
        return False
    power = raw_pu[sunny]
    return bool(power.min() > 0 and np.ptp(power) > 0.2 * power.max())


def negative_by_day(raw_pu: Floats, clear_pu: Floats) -> bool:
    return bool(np.count_nonzero((raw_pu < -0.05) & (clear_pu > 0.1)) >= SLOTS_PER_HOUR)


def held_overnight(raw_pu: Floats, dark: Bools) -> Bools:
    """Find one value above zero that is repeated for an hour of the night, and all its repeats."""
    powered = raw_pu > 0.002
    if np.count_nonzero(powered & dark) <= SLOTS_PER_HOUR:
        return np.zeros(len(dark), dtype=bool)
    repeated = np.append(False, raw_pu[1:] == raw_pu[:-1]) & powered
    held = runs_holding(repeated, dark, SLOTS_PER_HOUR + 1)
    # The first of an evening's equal values is the last true one.
    held[:-1] |= held[1:] & dark[:-1]
    return held


def power_at_night(raw_pu: Floats, held: Bools, dark: Bools) -> bool:
    """Tell whether there is power at night, which suggests a battery behind the meter.

    A battery that feeds a fixed power looks like a held value, but has the same value each night.
    """
    powered = dark & (raw_pu > NIGHT_POWER_PU) & (raw_pu <= MAX_POWER_PU)
    if np.count_nonzero(powered) < SLOTS_PER_HOUR:
        return False
    if (powered & ~held).sum() >= SLOTS_PER_HOUR:
        return True
    if np.ptp(raw_pu[~np.isnan(raw_pu)]) == 0:
        return False
    slots = np.flatnonzero(powered)
    first, last = raw_pu[slots[[0, -1]]]
    both_nights = slots[0] < len(dark) / 2 < slots[-1]
    after = raw_pu[slots[-1] + 1 :][dark[slots[-1] + 1 :]]
    runs_empty = last > DUSK_POWER_PU / 2 and slots[-1] > len(dark) / 2 and (after < 0.002).any()
    return bool(runs_empty or (both_nights and (first == last or min(first, last) > DUSK_POWER_PU)))


def beyond_the_sun(power_pu: Floats, clear_pu: Floats, reference_pu: Floats) -> Bools:
    """Find readings above the clear sky of any plane, scaled to the day's own best output.

    The scaling lets a spike or a wrong clock show, but not an enlarged roof.
    """
    most = IMPOSSIBLE_SHARE * np.maximum(clear_pu, 2 * reference_pu) + 0.08
    if not np.count_nonzero(above := power_pu > most):
        return above
    high = power_pu[(reference_pu > 0.5 * reference_pu.max()) & ~np.isnan(power_pu)]
    size = max(np.sort(high)[len(high) * 3 // 4] / clear_pu.max(), 1) if len(high) else MAX_POWER_PU
    beyond: Bools = power_pu > size * most
    return beyond


def plateaus(raw_pu: Floats, clear_pu: Floats, peak_pu: float) -> tuple[Bools, Bools]:
    """Return the slots in which the meter is stuck, and those throttled to a fixed power.

    A plateau near `peak_pu`, the most that the roof has lately given, is an inverter's clipping.
    """
    stuck, limited = np.zeros((2, len(raw_pu)), dtype=bool)
    level = (np.abs(raw_pu[1:] - raw_pu[:-1]) <= PLATEAU_TOLERANCE * raw_pu[1:]) & (
        raw_pu[1:] > 0.025
    )
    for steps in _LONG_RUN.finditer(level.tobytes()):
        run = slice(steps.start(), steps.end() + 1)
        power, sun = raw_pu[run], clear_pu[run]
        at_top = power[0] >= (0.9 * peak_pu or 0.45)
        moved = np.ptp(sun) > STUCK_SUN_CHANGE_PU and not at_top
        if np.ptp(power) == 0 and (moved or sun.min() < 0.3 * power[0]):
            stuck[run] = True
        elif (
            len(power) >= LIMITED_SLOTS
            and not at_top
            and np.ptp(power) <= 2 * PLATEAU_TOLERANCE * power[0]
        ):
            limited[run] = np.ptp(sun) > PLATEAU_SUN_CHANGE * sun.max()
    return stuck, limited

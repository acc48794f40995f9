"""One small function for each way in which a day's readings can fail to tell of the sun.

All arrays are one day's five-minute slots, per unit of kWp.
"""

import numpy as np

from edgepv.core.series import Bools, Floats, Ints
from edgepv.core.times import SLOTS_PER_HOUR
from edgepv.models.daylight import MAX_POWER_PU

# Over two hours, so that two equal hourly readings at noon are not yet a plateau.
PLATEAU_SLOTS = 26
PLATEAU_TOLERANCE = 0.02  # of its level: the ripple of an inverter's regulation
HIGH_SUN_PU = 0.2  # of clear sky; with less, even an overcast sky may give nothing
OUTAGE_SLOTS = 4
NIGHT_POWER_PU = 0.02  # more than any meter's offset
# A logger may repeat its last value until morning. That value is below this; a battery's is not.
DUSK_POWER_PU = 0.1
# Of the forecast: after a snowfall, and with frost or old snow, when a dull day is likelier.
SNOW_SHARE, FROST_SHARE = 0.55, 0.12
SNOW_DEPTH_M = 0.01  # less does not cover a panel
SNOW_AIR_C = 1.0  # in warmer air it falls as rain, and any cover melts
# Of the clear sky on the best plane: more than the edge of a cloud can add.
IMPOSSIBLE_SHARE = 1.5


def runs_holding(inside: Bools, evidence: Bools | Ints, least: int) -> Bools:
    """The unbroken runs of `inside` that hold at least so many slots of `evidence`."""
    if not np.count_nonzero(inside):
        return inside.copy()
    run = (~inside).cumsum()
    chosen: Bools = inside & (np.bincount(run, evidence)[run] >= least)
    return chosen


def too_large(raw_pu: Floats) -> bool:
    return bool((raw_pu > MAX_POWER_PU).sum() >= SLOTS_PER_HOUR)


def too_small(raw_pu: Floats, share: float, clear_pu: Floats) -> bool:
    """kW taken for W: a thousandth of the forecast, and yet it follows the sun."""
    if not 1e-4 < share < 4e-3 or not len(sunny := raw_pu[(clear_pu > 0.15) & ~np.isnan(raw_pu)]):
        return False
    return bool((sunny > 0).mean() > 0.9 and np.ptp(sunny) > 0.2 * sunny.max())


def negative_by_day(raw_pu: Floats, clear_pu: Floats) -> bool:
    return bool(((raw_pu < -0.05) & (clear_pu > 0.1)).sum() >= SLOTS_PER_HOUR)


def held_overnight(raw_pu: Floats, dark: Bools) -> Bools:
    """One value above zero for an hour of the night, and for as long as it goes on."""
    powered = raw_pu > 0.002
    if np.count_nonzero(powered & dark) <= SLOTS_PER_HOUR:
        return np.zeros(len(dark), dtype=bool)
    repeated = np.append(False, raw_pu[1:] == raw_pu[:-1]) & powered
    held = runs_holding(repeated, dark, SLOTS_PER_HOUR + 1)
    # The first of an evening's equal values is the last true one.
    held[:-1] |= held[1:] & dark[:-1]
    return held


def power_at_night(raw_pu: Floats, held: Bools, dark: Bools) -> bool:
    """A battery. One that feeds a set power looks like a held value, but sets it every night."""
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
    """More than a clear sky gives on any plane, even if the roof were as large as its day's best.

    So a spike or a wrong clock shows, and an enlarged roof does not.
    """
    most = np.maximum(clear_pu, 2 * reference_pu)
    high = power_pu[(reference_pu > 0.5 * reference_pu.max()) & ~np.isnan(power_pu)]
    size = max(np.sort(high)[len(high) * 3 // 4] / clear_pu.max(), 1) if len(high) else MAX_POWER_PU
    beyond: Bools = power_pu > size * (IMPOSSIBLE_SHARE * most + 0.08)
    return beyond


def snow(share: float, fresh: bool, wintry: bool) -> bool:
    """`fresh` if snow has just fallen or was on the panels yesterday."""
    return (fresh and share < SNOW_SHARE) or (wintry and share < FROST_SHARE)


def outage(power_pu: Floats, clear_pu: Floats, forecast_pu: Floats) -> Bools:
    """Less than even the darkest sky gives, for twenty minutes of high sun."""
    nothing = power_pu < 0.002 + 0.005 * clear_pu
    evident = nothing & (clear_pu > HIGH_SUN_PU) & (forecast_pu > 0.12)
    return runs_holding(nothing, evident, OUTAGE_SLOTS)


def held_to_load(power_pu: Floats, clear_pu: Floats, forecast_pu: Floats, best_pu: Floats) -> Bools:
    """A notch of hours in an otherwise cloudless day: a full battery, and no right to export.

    `best_pu` is the most that each slot has lately given, which tells a notch from shade.
    """
    share = power_pu / (clear_pu + 1e-6)
    judged = (clear_pu > 0.08) & ~np.isnan(share)
    low = judged & (share < 0.75)
    deep = (power_pu < 0.5 * best_pu) & (forecast_pu > 0.7 * clear_pu)
    notch = runs_holding(low, low & deep & (share < 0.5), 2 * SLOTS_PER_HOUR)
    if not notch.any():
        return notch
    first, last = np.flatnonzero(notch)[[0, -1]]
    rest = share[judged & ~notch]
    sudden = judged[first - 2] and share[first - 2] - share[first : first + 2].min() > 0.4
    cloudless = len(rest) >= 2 * SLOTS_PER_HOUR and np.percentile(rest, 20) > 0.88
    ends_in_sun = (share[last + 1 :][clear_pu[last + 1 :] > 0.03] > 0.8).any()
    return notch & bool(sudden and cloudless and ends_in_sun)


def plateaus(raw_pu: Floats, clear_pu: Floats, peak_pu: float) -> tuple[Bools, Bools]:
    """Where a meter is stale, and where output is limited. A plateau at the top is clipping."""
    none = np.zeros(len(raw_pu), dtype=bool)
    # Nearly always no stretch is flat, and this is far cheaper than the windows below.
    first, last = raw_pu[: 1 - PLATEAU_SLOTS], raw_pu[PLATEAU_SLOTS - 1 :]
    starts = np.flatnonzero((first > 0.025) & (np.abs(last - first) <= PLATEAU_TOLERANCE * first))
    if not len(starts):
        return none, none
    windows = starts[:, None] + np.arange(PLATEAU_SLOTS)
    level, span = first[starts], np.ptp(raw_pu[windows], axis=1)
    if not (flat := span <= PLATEAU_TOLERANCE * level).any():
        return none, none
    sun = clear_pu[windows]
    top = level >= 0.9 * peak_pu if peak_pu else level >= 0.45
    too_dark = sun.min(axis=1) < 0.3 * level
    stuck = (span == 0) & (too_dark | (~top & (np.ptp(sun, axis=1) > 0.5)))
    # An even grey sky is flat too, but is not brighter on either side, nor flat for five hours.
    beside = np.array([starts - 3, starts + PLATEAU_SLOTS + 2])
    sides = np.nan_to_num(raw_pu)[np.clip(beside, 0, len(raw_pu) - 1)]
    # Around noon a shadow is nearly flat too, but it follows what little the sun moves.
    ignores_sun = span / level <= 0.4 * np.ptp(sun, axis=1) / (sun.mean(axis=1) + 1e-9)
    low = flat & ignores_sun & ~top & (level < 0.7 * sun.mean(axis=1))
    cut = low & (sides.max(axis=0) > 1.5 * level)

    def covered(chosen: Bools) -> Bools:
        slots = none.copy()
        slots[windows[chosen]] = True
        return slots

    stale = runs_holding(np.isin(raw_pu, level[stuck]), covered(stuck), 1)
    limited = runs_holding(covered(low), covered(cut), 1)
    limited |= runs_holding(covered(low), covered(low), 5 * SLOTS_PER_HOUR)
    return stale, limited & ~stale

"""A roof that was not always what `site.toml` now says.

Only today's roof is learned. Readings of an earlier one are converted to it by physics.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from edgepv.core.grid import coarsen, on_grid
from edgepv.core.series import Floats, Readings
from edgepv.core.site import Site, site_from_json, site_to_json
from edgepv.core.times import DAY_S, SLOT_S, SLOTS_PER_DAY
from edgepv.physics.almanac import sun_height
from edgepv.physics.power import clear_sky_w, power_w
from edgepv.physics.sky import Sky
from edgepv.physics.sun import SunTable

MAX_EARLIER = 16
# What a rightly described roof gives under a clear sky, over what physics says.
USUAL_GAIN = 0.95
SAME_FIT = 0.01  # both fit alike if the inverter clips, and then the edit is believed
EVIDENCE_S = 21 * DAY_S  # long enough for two bright hours, short enough for the same season
RETHOUGHT_S = 3 * DAY_S  # an edit that is edited again this soon was never true
MOVED_DEG = 1.0  # a nearer place has the same sun, to within four minutes
MISPLACED_SLOTS = 2  # of a day: by how much a place must fit better to be a correction
LIGHT_PU, DARK_HEIGHT, DAY_HEIGHT = 0.002, -0.02, 0.1  # the last two are sines of the elevation


@dataclass(frozen=True)
class EarlierRoof:
    """An edit of the config. `site` is None if the edit only corrected the description."""

    until_s: int
    site: Site | None


def earlier_to_json(earlier: Sequence[EarlierRoof]) -> list[Any]:
    return [[each.until_s, each.site and site_to_json(each.site)] for each in earlier]


def earlier_from_json(rows: Sequence[Any]) -> tuple[EarlierRoof, ...]:
    return tuple(EarlierRoof(int(until_s), site and site_from_json(site)) for until_s, site in rows)


def share_present(site: Site, earlier: Sequence[EarlierRoof], sun: SunTable, sky: Sky) -> Floats:
    """Return each slot's power with the arrays of that time, as a share of `site`'s power."""
    share = np.ones(SLOTS_PER_DAY)
    # In twilight the ratio is that of the kWp.
    whole_w = power_w(site, sun, sky) + 1e-3 * site.capacity_w
    for roof in (EarlierRoof(sun.end_s, site), *reversed(earlier)):
        if roof.site and (slots := (roof.until_s - sun.start_s) // SLOT_S) > 0:
            then = roof.site.as_of(sun.start_s + SLOT_S * SLOTS_PER_DAY // 2)
            then_w = power_w(then, sun, sky) + 1e-3 * then.capacity_w if then else 0 * whole_w
            share[:slots] = (then_w / whole_w)[:slots]
    return share


def after_edit(
    earlier: Sequence[EarlierRoof],
    old: Site,
    new: Site,
    readings: Readings,
    sun: SunTable,
    now_s: int,
) -> tuple[EarlierRoof, ...]:
    """Return the list of earlier roofs after the config was edited from `old` to `new`.

    `sun` covers one day, and `readings` are the recent ones.
    Another kWp tells of another roof from now on, unless the readings fit it better than they fit
    the old one: then it corrects a mistake. With a new `since`, the owner has said when.
    Another place is a move, unless the readings' daylight fits it clearly better than the old one.
    """
    kept, until_s = list(earlier), now_s
    while kept and now_s - kept[-1].until_s < RETHOUGHT_S:
        old, until_s = kept[-1].site or old, kept.pop().until_s
    dated = {array.since for array in new.arrays} - {None, *(array.since for array in old.arrays)}
    readings = readings.between(max([now_s - EVIDENCE_S, *(each.until_s for each in kept)]), now_s)
    start_s = sun.start_s - EVIDENCE_S
    slots = (sun.end_s - start_s) // SLOT_S
    power_w = on_grid(readings.time_s, readings.step_s, readings.power_w, start_s, slots)
    if _is_far(old, new):
        as_old, as_new = (_misplaced_slots(each, start_s, power_w) for each in (old, new))
        if as_new > as_old - MISPLACED_SLOTS:
            return (EarlierRoof(until_s, old),)
    best_w = np.sort(np.fmax.reduce(coarsen(power_w).reshape(-1, 24), axis=1, initial=0))[-2]
    if dated or np.isclose(new.capacity_w, old.capacity_w) or best_w <= 0:
        return tuple(kept)
    misfit_old, misfit_new = (
        abs(np.log(best_w / (USUAL_GAIN * coarsen(clear_sky_w(each, sun)).max() + 1e-9)))
        for each in (old, new)
    )
    kept.append(EarlierRoof(until_s, old if misfit_old <= misfit_new + SAME_FIT else None))
    return tuple(kept[-MAX_EARLIER:])


def moved_s(site: Site, earlier: Sequence[EarlierRoof]) -> int:
    """Return when the site came to its place, or 0 if it has always been there."""
    elsewhere = (each.until_s for each in earlier if each.site and _is_far(each.site, site))
    return max(elsewhere, default=0)


def _is_far(one: Site, other: Site) -> bool:
    east_deg = (one.longitude - other.longitude + 180) % 360 - 180
    return bool(np.hypot(one.latitude - other.latitude, east_deg) > MOVED_DEG)


def _misplaced_slots(site: Site, start_s: int, power_w: Floats) -> float:
    """Count a typical day's slots with power in the dark, or with none under a high sun."""
    height = sun_height(site, start_s + SLOT_S * np.arange(len(power_w)))
    has_power = power_w > LIGHT_PU * site.capacity_w
    wrong = np.where(has_power, height < DARK_HEIGHT, height > DAY_HEIGHT)
    days = has_power.reshape(-1, SLOTS_PER_DAY).any(axis=1)
    return float(np.median(wrong.reshape(-1, SLOTS_PER_DAY)[days].sum(axis=1))) if days.any() else 0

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
from edgepv.physics.power import clear_sky_w, power_w
from edgepv.physics.sky import Sky
from edgepv.physics.sun import SunTable

MAX_EARLIER = 16
# What a rightly described roof gives under a clear sky, over what physics says.
USUAL_GAIN = 0.95
SAME_FIT = 0.01  # both fit alike if the inverter clips, and then the edit is believed
EVIDENCE_S = 21 * DAY_S  # long enough for two bright hours, short enough for the same season
RETHOUGHT_S = 3 * DAY_S  # an edit that is edited again this soon was never true


@dataclass(frozen=True)
class EarlierRoof:
    until_s: int
    site: Site


def earlier_to_json(earlier: Sequence[EarlierRoof]) -> list[Any]:
    return [[each.until_s, site_to_json(each.site)] for each in earlier]


def earlier_from_json(rows: Sequence[Any]) -> tuple[EarlierRoof, ...]:
    return tuple(EarlierRoof(int(until_s), site_from_json(site)) for until_s, site in rows)


def share_present(site: Site, earlier: Sequence[EarlierRoof], sun: SunTable, sky: Sky) -> Floats:
    """By slot, the power of the roof as it then was over that of `site`, under that sky."""
    share = np.ones(SLOTS_PER_DAY)
    # In twilight the ratio is that of the kWp.
    whole_w = power_w(site, sun, sky) + 1e-3 * site.capacity_w
    for roof in (EarlierRoof(sun.end_s, site), *reversed(earlier)):
        if (slots := (roof.until_s - sun.start_s) // SLOT_S) > 0:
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
    """The earlier roofs once the config says `new`. `sun` is a day's, and `readings` are recent.

    Another kWp tells of another roof from now on, unless the readings fit it better than they fit
    the old one: then it corrects a mistake. With a new `since`, the owner has said when.
    """
    kept, until_s = list(earlier), now_s
    while kept and now_s - kept[-1].until_s < RETHOUGHT_S:
        old, until_s = kept[-1].site, kept.pop().until_s
    dated = {array.since for array in new.arrays} - {None, *(array.since for array in old.arrays)}
    readings = readings.between(max([now_s - EVIDENCE_S, *(each.until_s for each in kept)]), now_s)
    start_s = sun.start_s - EVIDENCE_S
    slots = (sun.end_s - start_s) // SLOT_S
    hours_w = coarsen(on_grid(readings.time_s, readings.step_s, readings.power_w, start_s, slots))
    best_w = np.sort(np.fmax.reduce(hours_w.reshape(-1, 24), axis=1, initial=0))[-2]
    if dated or np.isclose(new.capacity_w, old.capacity_w) or best_w <= 0:
        return tuple(kept)
    misfit_old, misfit_new = (
        abs(np.log(best_w / (USUAL_GAIN * coarsen(clear_sky_w(each, sun)).max() + 1e-9)))
        for each in (old, new)
    )
    if misfit_old <= misfit_new + SAME_FIT:
        kept.append(EarlierRoof(until_s, old))
    return tuple(kept[-MAX_EARLIER:])

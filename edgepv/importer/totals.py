"""Each day's energy, to compare with the portal, and how much of the day it lacks."""

from collections.abc import Iterator
from zoneinfo import ZoneInfo

import numpy as np

from edgepv.core.series import Readings
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, HOUR_S, format_date
from edgepv.importer.clock import offsets_s
from edgepv.physics.almanac import sun_height

_NOTABLE = 0.04  # of a day's sun; a logger that sleeps through twilight misses less


def daily_totals(readings: Readings, site: Site) -> Iterator[str]:
    time_s, step_s = readings.time_s, readings.step_s
    local_days = (time_s + offsets_s(time_s, ZoneInfo(site.timezone))) // DAY_S
    firsts = np.flatnonzero(np.r_[True, np.diff(local_days) > 0])
    kwh = np.add.reduceat(readings.power_w, firsts) * step_s / HOUR_S / 1000
    for day, energy, seen_s in zip(
        local_days[firsts], kwh, np.split(time_s, firsts[1:]), strict=True
    ):
        line = f"{format_date(day * DAY_S)} {energy:10.3f} kWh"
        if len(seen_s) * step_s < DAY_S:
            # Each hour counts as much as the sun is high, so that a missing night is no gap.
            whole_s = day * DAY_S + seen_s[0] % step_s + np.arange(0, DAY_S, step_s)
            seen, whole = (sun_height(site, s + step_s // 2).clip(0) for s in (seen_s, whole_s))
            if seen.sum() < (1 - _NOTABLE) * whole.sum():
                hours = max(len(whole[whole > 0]) - len(seen[seen > 0]), 1) * step_s / HOUR_S
                share = 100 * (1 - seen.sum() / whole.sum())
                line += (
                    f"  (part of the day: {hours:.1f} h, with {share:.0f} % of its sun, missing)"
                )
        yield line
    absent = local_days[-1] - local_days[0] + 1 - len(firsts)
    days = f"{len(firsts):,} day{'s' * (len(firsts) != 1)}"
    between = f"; {absent:,} more in between, with no readings" if absent else ""
    yield f"{'total':10} {kwh.sum():10.3f} kWh in {days}{between}"

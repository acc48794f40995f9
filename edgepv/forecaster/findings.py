"""What was learned and what is wrong, in the owner's words."""

from collections.abc import Iterator
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from edgepv.core.grid import known_mean
from edgepv.core.notice import Notice
from edgepv.core.site import Site, direction_name
from edgepv.core.times import DAY_S, HOUR_S, format_date
from edgepv.models.quality.control import Fault
from edgepv.models.roof.capacity import CHANGE_KEPT_DAYS, CapacityTracker
from edgepv.models.roof.orientation import ClearDays, Fit
from edgepv.physics.power import equator_azimuth, orientation

# Beyond this the roof is no single plane, and a fitted one would mislead its owner.
_MOST_MISFIT = 0.14
_SEASONS = {"winter": (11, 12, 1, 2), "spring and autumn": (3, 4, 9, 10), "summer": (5, 6, 7, 8)}
_WARNINGS = {
    Fault.UNIT: Notice(
        "unit",
        "the readings are far from what this many kWp can give, and are not learned from: "
        "check the meter's unit (W or kW) and the arrays' kwp",
    ),
    Fault.SIGN: Notice(
        "sign",
        "the readings are negative by day, and are not learned from: "
        "set invert = true, or choose a meter that counts PV alone",
    ),
    Fault.BATTERY: Notice(
        "battery",
        "the meter shows power at night, so it is not learned from: "
        "choose one with no battery behind it, or check latitude and longitude",
    ),
    Fault.SNOW: Notice("snow", "the panels seem to be under snow; such days are not learned from"),
    Fault.DEAD: Notice("dead", "there was no output in full daylight: an outage, or snow"),
    Fault.STUCK: Notice("stuck", "the meter gave the same value for hours; it seems to be stuck"),
}


def warnings(faults: Fault, capacity: CapacityTracker, now_s: int) -> Iterator[Notice]:
    if faults & (Fault.UNIT | Fault.SIGN | Fault.SNOW):
        faults &= ~Fault.DEAD
    yield from (notice for fault, notice in _WARNINGS.items() if fault & faults)
    if capacity.change < 1 and now_s - capacity.changed_s < CHANGE_KEPT_DAYS * DAY_S:
        yield Notice(
            "underperforming",
            f"output has been about {100 * capacity.change:.0f} % of the usual since about "
            f"{format_date(capacity.changed_s)}: check for a failed string or inverter",
        )


def findings(
    site: Site, clear_days: ClearDays, capacity: CapacityTracker, curtailed_days: int
) -> Iterator[Notice]:
    if (fit := clear_days.fit(site.latitude)) is not None and fit.misfit < _MOST_MISFIT:
        if len(site.arrays) == 1:
            yield from _orientation(site, clear_days, fit)
        yield from _shade(site, clear_days, fit)
    if capacity.ceiling_pu * site.capacity_w < 0.97 * site.limit_w:
        kw = capacity.ceiling_pu * site.capacity_w / 1000
        yield Notice("clipping", f"output is limited to about {kw:,.1f} kW")
    if capacity.change != 1:
        yield Notice(
            "size",
            f"since about {format_date(capacity.changed_s)} the system gives "
            f"{100 * capacity.change:.0f} % of what it did; the forecast follows that",
        )
    if curtailed_days:
        yield Notice(
            "curtailment",
            f"output was held back on {curtailed_days} of the last 30 days; "
            "those hours are not learned from",
        )


def _orientation(site: Site, clear_days: ClearDays, fit: Fit) -> Iterator[Notice]:
    array = site.arrays[0]
    tilt, azimuth = orientation(array, site.latitude)
    stated = array.tilt is not None and array.azimuth is not None
    if stated and not clear_days.contradicts(fit, tilt, azimuth):
        return
    if fit.tilt < 8:
        yield Notice("orientation", "the array lies about flat")
        return
    if abs((fit.azimuth - equator_azimuth(site.latitude)) % 360 - 180) < 45:
        yield Notice(
            "orientation",
            f"the array faces {direction_name(fit.azimuth)}, or has an east and a west face, "
            "which looks the same; if so, give each face its own [[array]]",
        )
        return
    facing = f"faces about {fit.azimuth:.0f}° ({direction_name(fit.azimuth)})"
    if array.azimuth is not None and abs((fit.azimuth - azimuth + 180) % 360 - 180) > 15:
        facing += f", not {azimuth:.0f}°"
    tilted = f"is tilted about {fit.tilt:.0f}°"
    if array.tilt is not None and abs(fit.tilt - tilt) > 10:
        tilted += f", not {tilt:.0f}°"
    yield Notice("orientation", f"the array {facing}, and {tilted}")


def _shade(site: Site, clear_days: ClearDays, fit: Fit) -> Iterator[Notice]:
    zone = ZoneInfo(site.timezone)
    start_s, shaded = clear_days.shaded(fit)
    months = np.array([datetime.fromtimestamp(int(s) + DAY_S // 2, zone).month for s in start_s])
    if site.latitude < 0:
        months = (months + 5) % 12 + 1
    for season, its_months in _SEASONS.items():
        days = np.isin(months, its_months)
        share = known_mean(shaded[days], axis=0, least=3)
        judged = np.flatnonzero(~np.isnan(share))
        dark = judged[share[judged] > 0.6]
        for run in np.split(dark, np.flatnonzero(np.diff(dark) > 1) + 1) if len(dark) else ():
            first, last = (
                datetime.fromtimestamp(int(start_s[days].max() + hour * HOUR_S), zone)
                for hour in (run[0], run[-1] + 1)
            )
            when = f"from {first:%H:%M} to {last:%H:%M}"
            if run[0] == judged[0]:
                when = f"before {last:%H:%M}"
            elif run[-1] == judged[-1]:
                when = f"after {first:%H:%M}"
            yield Notice("shade", f"shaded {when} in {season}")

"""What was learned and what is wrong, in the owner's words."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from edgepv.core.grid import known_mean
from edgepv.core.notice import Notice
from edgepv.core.site import Site, direction_name
from edgepv.core.times import DAY_S, HOUR_S, format_date
from edgepv.forecaster.report import DayRecord, is_worth_showing
from edgepv.models.quality import throttling
from edgepv.models.quality.control import WRONG_METER, Fault
from edgepv.models.roof.capacity import CHANGE_KEPT_DAYS
from edgepv.models.roof.model import Roof
from edgepv.models.roof.orientation import ClearDays, Fit
from edgepv.physics.power import equator_azimuth, orientation

# Beyond this the roof is no single plane, and a fitted one would mislead its owner.
_MOST_MISFIT = 0.14
# Smog or snow can take a quarter for weeks. A drop is a warning when it is deeper or longer.
UNDERPERFORMING_DAYS = {0.6: 5, 0.73: 10}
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
    Fault.IMPOSSIBLE: Notice(
        "impossible",
        "the readings are more than the sun can have given, and the day is not learned from: "
        "check that the meter counts PV alone, and the clock of whatever stamps them",
    ),
}


def warnings(
    site: Site, faults: Fault, roof: Roof, detector: throttling.ThrottleDetector, now_s: int
) -> Iterator[Notice]:
    if faults & (Fault.UNIT | Fault.SIGN | Fault.SNOW):
        faults &= ~Fault.DEAD
    if faults & WRONG_METER:
        faults &= ~Fault.IMPOSSIBLE
    yield from (notice for fault, notice in _WARNINGS.items() if fault & faults)
    capacity, days = roof.capacity, (now_s - roof.capacity.changed_s) / DAY_S
    lasting = any(
        capacity.change < share and days >= d for share, d in UNDERPERFORMING_DAYS.items()
    )
    if lasting and days < CHANGE_KEPT_DAYS:
        yield Notice(
            "underperforming",
            f"output has been about {100 * capacity.change:.0f} % of the usual since about "
            f"{format_date(capacity.changed_s)}: check for a failed string or inverter",
        )
    if roof.exceeds_limit(site):
        yield Notice(
            "over_limit",
            f"the meter has read {capacity.recent_peak_pu * site.capacity_w / 1000:,.1f} kW, but "
            f"the inverters are said to give {site.limit_w / 1000:,.1f}; the forecast follows the "
            "meter. Correct max_kw, or add max_dc_kw if this is a hybrid's DC side",
        )
    if detector.level_pu and now_s - detector.found_s <= throttling.DAYS * DAY_S:
        level = f"about {round(detector.level_pu * capacity.scale * site.capacity_w, -1):,.0f} W"
        if detector.level_pu <= throttling.OFF_PU * throttling.LOAD_SPREAD:
            level = "nothing"
        yield Notice(
            "throttled",
            f"on several days the output {'stayed at' if detector.is_cap else 'dropped to'} "
            f"{level} for hours of sunshine, as a full battery, an export limit or a negative "
            "price would make it. The forecast is of what the roof could give. To make that "
            'sure, add a [[meter]] with measures = "grid" and export_limit_kw, and one with '
            'measures = "soc" if there is a battery; or one with measures = "curtailed"',
        )


def findings(site: Site, roof: Roof, days: Sequence[DayRecord], now_s: int) -> Iterator[Notice]:
    clear_days, capacity = roof.clear_days, roof.capacity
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
    month = [day for day in days if now_s - day.noon_s < 30.5 * DAY_S]  # 30 finished days
    lost_kwh = [day.throttled_kwh for day in month]
    if count := sum(is_worth_showing(kwh, site.capacity_w) for kwh in lost_kwh):
        made_kwh = sum(day.measured_kwh for day in month)
        yield Notice(
            "curtailment",
            f"output was held back on {count} of the last 30 days: the roof made "
            f"{made_kwh:,.1f} kWh and could have made about {made_kwh + sum(lost_kwh):,.1f}",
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

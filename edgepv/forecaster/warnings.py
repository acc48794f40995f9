"""What is wrong with the roof or its meter, in the owner's words."""

from collections.abc import Iterator
from datetime import datetime
from zoneinfo import ZoneInfo

from edgepv.core.notice import Notice
from edgepv.core.site import Site
from edgepv.core.times import DAY_S
from edgepv.forecaster.schema import State
from edgepv.models.condition.throttling import limits
from edgepv.models.quality.control import WRONG_METER, Fault

THROTTLED_DAYS = 30  # a battery that has not been full for so long is not worth a warning
_FRACTIONS = {
    "a tenth": 1 / 10, "an eighth": 1 / 8, "a sixth": 1 / 6, "a fifth": 1 / 5, "a quarter": 1 / 4,
    "a third": 1 / 3, "two fifths": 2 / 5, "half": 1 / 2, "two thirds": 2 / 3,
    "three quarters": 3 / 4, "nine tenths": 9 / 10,
}  # fmt: skip
_OF_FAULTS = {
    Fault.UNIT: Notice(
        "unit",
        "the readings are far from what panels of this size give, and are not learned from: "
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
        "choose a meter with no battery behind it, or check latitude and longitude",
    ),
    Fault.SNOW: Notice("snow", "the panels seem to be under snow; such days are not learned from"),
    Fault.DEAD: Notice("dead", "there was no output in full daylight: an outage, or snow"),
    Fault.STUCK: Notice("stuck", "the meter gave the same value for hours; it seems to be stuck"),
    Fault.IMPOSSIBLE: Notice(
        "impossible",
        "the readings are more than the sun can have given, and the day is not learned from: "
        "check that the meter counts PV alone, and that the readings have the right time",
    ),
}


def warnings(site: Site, state: State, faults: Fault) -> Iterator[Notice]:
    """Yield the warnings. `faults` are those of today and yesterday."""
    if faults & (Fault.UNIT | Fault.SIGN | Fault.SNOW):
        faults &= ~Fault.DEAD
    if faults & WRONG_METER:
        faults &= ~Fault.IMPOSSIBLE
    yield from (notice for fault, notice in _OF_FAULTS.items() if fault & faults)
    if state.condition.verdict.share < 1:
        yield _underperforming(site, state)
    if state.roof.ceiling.exceeds_limit(site):
        peak_kw = state.roof.ceiling.recent_peak_pu * site.capacity_w / 1000
        yield Notice(
            "over_limit",
            f"the meter has read {peak_kw:,.1f} kW, but the config limits the inverters to "
            f"{site.limit_w / 1000:,.1f} kW; the forecast follows the meter. Correct max_kw, or "
            "add max_dc_kw if the meter is on the DC side of a hybrid inverter",
        )
    throttling = state.condition.throttling
    if throttling.is_told and state.today_s - throttling.sure_s <= THROTTLED_DAYS * DAY_S:
        yield _throttled(site, state)


def day_in_words(site: Site, day_s: int, today_s: int) -> str:
    """Return a solar day's date, as "10 May", or as "10 May 2025" if that was another year."""
    zone = ZoneInfo(site.timezone)
    day, today = (datetime.fromtimestamp(each + DAY_S // 2, zone) for each in (day_s, today_s))
    return f"{day.day} {day:%B}" + ("" if day.year == today.year else f" {day.year}")


def _underperforming(site: Site, state: State) -> Notice:
    verdict = state.condition.verdict
    fraction = min(_FRACTIONS, key=lambda words: abs(1 - verdict.share - _FRACTIONS[words]))
    lost_kwh = state.recent_days.loss_h(verdict) * site.capacity_w / 1000
    return Notice(
        "underperforming",
        f"the roof has made about {fraction} less since "
        f"{day_in_words(site, verdict.first_s, state.today_s)}, which is "
        f"{lost_kwh:,.{int(lost_kwh < 10)}f} kWh so far: check the strings and the inverters. "
        "If panels were removed on purpose, correct kwp",
    )


def _throttled(site: Site, state: State) -> Notice:
    onset, limit_pu = state.condition.throttling.likeliest
    limit = f"about {float(f'{limit_pu * state.condition.size * site.capacity_w:.2g}'):,.0f} W"
    return Notice(
        "throttled",
        f"on several days the output {'stayed at' if onset == limits.ALWAYS else 'dropped to'} "
        f"{'nothing' if limit_pu == limits.LIMITS_PU[0] else limit} for hours of sunshine, as a "
        "full battery, an export limit or a negative price would make it. The forecast is of what "
        'the roof could give. To be certain, add a [[meter]] with measures = "grid" and '
        'export_limit_kw, and one with measures = "soc" if there is a battery; or one with '
        'measures = "curtailed"',
    )

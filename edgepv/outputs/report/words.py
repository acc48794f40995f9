"""The report's sentences and tables, which the text and the page share."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal

from edgepv.account.degradation import CONFIDENCE_PCT
from edgepv.account.summary import CAUSE_MEANINGS, CAUSE_NAMES, FINDING_CODES
from edgepv.core.account import LOSS_CAUSES
from edgepv.outputs.report.statement import Statement
from edgepv.outputs.units import count_of

UNKNOWN = "-"
_SKY_NAMES = {
    "satellite": "the sunshine that a satellite saw",
    "forecast": "weather forecasts",
    "readings": "the readings alone",
}


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    figures: range  # the columns that hold numbers


def title(report: Statement) -> str:
    return f"Energy report for {report.site.name}"


def subtitle(report: Statement) -> str:
    total = report.total
    return f"{report.site.capacity_w / 1000:,.6g} kWp, {day(total.first)} to {day(total.last)}"


def day(value: date) -> str:
    return f"{value.day} {value:%b %Y}"


def kwh(value: float | None) -> str:
    if value is None:
        return UNKNOWN
    return f"{value:,.1f}" if 0.05 <= abs(value) < 99.95 else f"{round(value):,}"


def overview(report: Statement) -> list[str]:
    total = report.total
    if total.measured_kwh is None:
        return ["There are no readings of these days."]
    lines = [f"The roof made {kwh(total.measured_kwh)} kWh."]
    if total.expected_kwh is not None:
        lines.append(
            "With the sunshine that it had, and with no fault and no throttling, it would have "
            f"made about {kwh(total.expected_kwh)} kWh."
        )
    if incomplete := total.gap_days + report.missing_days(total, "all"):
        lines.append(
            f"Readings are missing on {count_of(incomplete, 'day')}, in part or for the whole day. "
            "What the roof made then is not known, and is not counted as lost."
        )
        if total.unmeasured_kwh >= 0.05:
            lines.append(f"About {kwh(total.unmeasured_kwh)} kWh were expected in those hours.")
    return lines


def losses(report: Statement) -> Table:
    total, rows = report.total, []
    for cause in LOSS_CAUSES:
        lost_kwh, share = total.lost_kwh[cause], UNKNOWN
        if lost_kwh is not None and total.expected_kwh:
            share = f"{100 * lost_kwh / total.expected_kwh:.1f} %"
        meaning = "This is not known yet." if lost_kwh is None else CAUSE_MEANINGS[cause]
        rows.append([CAUSE_NAMES[cause], kwh(lost_kwh), share, meaning])
    return Table(["Cause", "kWh", "Of expected", "Meaning"], rows, range(1, 3))


def periods(report: Statement, length: Literal["month", "year"]) -> Table:
    """Lay out months or years. A cause that cost nothing in all of them has no column."""
    totals, layout = (report.months, "%b %Y") if length == "month" else (report.years, "%Y")
    causes = [c for c in LOSS_CAUSES if any((each.lost_kwh[c] or 0) >= 0.05 for each in totals)]
    header = [length.capitalize(), "Made", "Expected", *map(CAUSE_NAMES.__getitem__, causes)]
    header += ["Forecast error", "Days with gaps"]
    rows = [
        [
            each.first.strftime(layout),
            kwh(each.measured_kwh),
            kwh(each.expected_kwh),
            *(kwh(each.lost_kwh[cause]) for cause in causes),
            UNKNOWN if each.daily_error_pct is None else f"{each.daily_error_pct:.0f} %",
            str(each.gap_days + report.missing_days(each, length)),
        ]
        for each in totals
    ]
    return Table(header, rows, range(1, len(header)))


def faults(report: Statement) -> Table:
    rows = [
        [
            CAUSE_NAMES[fault.cause],
            day(fault.first),
            "not over" if fault.ongoing else day(fault.last),
            kwh(fault.lost_kwh),
        ]
        for fault in report.faults
    ]
    return Table(["Fault", "From", "To", "kWh lost"], rows, range(3, 4))


def no_faults(report: Statement) -> str:
    if report.total.fault_kwh is None:
        return "Too little is known of this roof yet to tell a fault."
    return "No fault was found."


def notices(report: Statement) -> Table:
    rows = [
        [day(spell.first_shown), day(spell.last_shown), spell.kind.capitalize(), spell.message]
        for spell in report.spells
    ]
    return Table(["From", "To", "Kind", "Message"], rows, range(0))


def findings(report: Statement) -> list[str]:
    """Return what was known of the roof on the report's last day."""
    return [each.message for each in report.last_year[-1].notices if each.code in FINDING_CODES]


def accuracy(report: Statement) -> list[str]:
    total = report.total
    if total.daily_error_pct is None or total.bias_pct is None:
        return ["No day has both a forecast and all of its readings."]
    lines = [
        f"On the {count_of(total.scored_days, 'day')} with all readings, the forecast of the "
        "evening before missed the day's energy by "
        f"{kwh(total.absolute_error_kwh / total.scored_days)} kWh on average, "
        f"which is {total.daily_error_pct:.0f} % of an average day.",
        f"All of those forecasts together were {abs(total.bias_pct):.1f} % too "
        f"{'high' if total.bias_pct > 0 else 'low'}.",
    ]
    if total.replayed_days:
        lines.append(
            f"For {count_of(total.replayed_days, 'day')}, the forecast and the warnings come from "
            "a replay of the readings: they are what edgepv would have said at the time."
        )
    return lines


def degradation(report: Statement) -> list[str]:
    rate = report.degradation
    if rate is None:
        return ["The degradation is not known yet. It takes two years of readings without a fault."]
    lines = [
        f"The output changes by {rate.pct_per_year:+.1f} % a year, and with a confidence of "
        f"{CONFIDENCE_PCT:.0f} % by between {rate.low_pct_per_year:+.1f} and "
        f"{rate.high_pct_per_year:+.1f} %.",
        f"This compares {rate.pairs:,} sunny days with the same days a year earlier.",
    ]
    if rate.low_pct_per_year <= 0 <= rate.high_pct_per_year:
        lines.append("So no ageing can be told from chance yet.")
    lines.append("Dirt, growing trees and a drift in the weather data count in this figure too.")
    return lines


def basis(report: Statement) -> str:
    skies = [each.sky for each in report.days if each.expected_kwh is not None]
    parts = [
        f"{name} for {count_of(skies.count(sky), 'day')}"
        for sky, name in _SKY_NAMES.items()
        if sky in skies
    ]
    rests = f" They rest on {', and on '.join(parts)}." if parts else ""
    return f"The expected and the lost energy are estimates.{rests}"

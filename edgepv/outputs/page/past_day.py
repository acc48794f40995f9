"""One finished day: the forecast of the evening before against what was measured."""

from zoneinfo import ZoneInfo

import numpy as np

from edgepv.account.days import KeptDay
from edgepv.account.summary import FINDING_CODES, Totals, day_totals
from edgepv.core.site import Site
from edgepv.core.times import HOUR_S
from edgepv.outputs.page import charts, markup, periods
from edgepv.outputs.page.charts import Axes
from edgepv.outputs.page.day_axis import LIT_PU, hour_labels, lit_hours, tips_and_table
from edgepv.outputs.units import Units

# With a smaller loss, the space between the two lines is mostly the error of the expected power.
_DRAWN_LOSS_SHARE = 0.05
_SKIES = {
    "satellite": "the sky as a satellite saw it",
    "forecast": "the weather forecast for that day, so clouds that were not forecast also count",
    "readings": "the readings alone, since no weather is known for that day",
}


def render(site: Site, day: KeptDay) -> str:
    units, totals = Units.of(site), day_totals(day)
    made_detail = "as measured"
    if day.measured_kwh is None:
        made_detail = "there are no readings"
    elif day.has_gap:
        made_detail = f"readings cover only {100 * day.coverage:.0f}&nbsp;% of the day"
    more = [periods.losses(totals, units), _about(day, totals, units)]
    return (
        periods.tiles(totals, units, made_detail)
        + _chart(site, day, totals, units)
        + markup.row_of("parts", more)
    )


def _chart(site: Site, day: KeptDay, totals: Totals, units: Units) -> str:
    hours, zone = day.hours, ZoneInfo(site.timezone)
    table_w = np.array([hours.measured_w, hours.expected_w, hours.forecast_w])
    most_w = np.nan_to_num(table_w).max(axis=0)
    is_lit = most_w > LIT_PU * site.capacity_w
    start, end = lit_hours(is_lit)
    measured_w, expected_w, forecast_w = table_w[:, start:end]
    top_w = charts.HEADROOM * max(most_w.max(), site.capacity_w / 20)
    axes = Axes(hours.start_s + start * HOUR_S, hours.start_s + end * HOUR_S, top_w)
    middle_s = axes.left + HOUR_S * (np.arange(end - start) + 0.5)

    under = axes.grid(units.watts) + hour_labels(axes, zone)
    for gap in charts.runs(np.isnan(measured_w) & is_lit[start:end]):
        under += axes.stripe("gap", middle_s[gap[0]] - HOUR_S / 2, middle_s[gap[-1]] + HOUR_S / 2)
    shapes = ""
    if (totals.shortfall_kwh or 0) > _DRAWN_LOSS_SHARE * (totals.expected_kwh or 0):
        is_fault = (totals.fault_kwh or 0) > (totals.lost_kwh["throttled"] or 0)
        kind = "fault" if is_fault else "throttled"
        shapes = axes.area(kind, middle_s, measured_w, np.maximum(expected_w, measured_w))
    shapes += axes.line("expected", middle_s, expected_w)
    shapes += axes.line("evening", middle_s, forecast_w)
    shapes += axes.line("measured", middle_s, measured_w)

    series_w = {"Measured": measured_w, "Expected": expected_w, "Forecast": forecast_w}
    columns, table = tips_and_table("day", "Power by hour", axes, series_w, units, zone)
    names = {
        "measured": "Measured",
        "evening": "Forecast the evening before",
        "expected": "Expected",
        "throttled": "Lost",
        "fault": "Lost",
        "gap": "Gap in the readings",
    }
    drawn = {kind: name for kind, name in names.items() if f'{kind}"' in under + shapes}
    body = charts.plot("Chart. Power by hour", under, shapes, columns) + table
    return markup.card("chart", f"By hour, {units.power_unit}", body, markup.legend(drawn))


def _about(day: KeptDay, totals: Totals, units: Units) -> str:
    body = ""
    if day.has_gap:
        body += "<p><b>The readings have a gap</b>, so the roof probably made more than is shown."
        if totals.unmeasured_kwh:
            missed = f"{units.energy(totals.unmeasured_kwh)} {units.energy_unit}"
            body += f" About {missed} were expected during the gap, and do not count as lost."
        body += "</p>"
    if day.expected_kwh is not None:
        body += (
            "<p>“Expected” is what this roof makes when it is sound and not throttled. It rests on "
            f"{_SKIES[day.sky]}.</p>"
        )
    if day.replayed:
        body += (
            "<p>edgepv was not running at the end of this day. The forecast and any warnings come "
            "from a replay, which knew only what came before.</p>"
        )
    if warnings := [each.message for each in day.notices if each.code not in FINDING_CODES]:
        body += f"<h3>Warnings on this day</h3>{markup.notices('shown', warnings)}"
    return markup.card("about", "About this day", body) if body else ""

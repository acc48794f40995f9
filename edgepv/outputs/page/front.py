"""The front page: today, the next days, the last days, and what the forecast rests on."""

from datetime import timedelta

from edgepv.account.summary import day_totals
from edgepv.core.times import SLOT_S
from edgepv.outputs.page import accuracy, curves, energy, markup, periods
from edgepv.outputs.page.markup import escape
from edgepv.outputs.page.view import Content, View
from edgepv.outputs.snapshot import Snapshot
from edgepv.outputs.units import Units, age, count_of

_PAST_DAYS = 14  # a phone shows the last seven, so that each column is wide enough to tap


def render(view: View) -> Content:
    snapshot = view.snapshot
    units, frame = Units.of(snapshot.site), curves.frame_for(snapshot)
    more = (
        energy.throttled(snapshot, units),
        energy.arrays(snapshot, units),
        learned(snapshot, markup.note(markup.link("roof", "See the roof and its shade"))),
        _basis(snapshot, units),
    )
    cards = (
        energy.tiles(snapshot, units),
        markup.row_of(
            "ahead", [curves.today(snapshot, frame), energy.week(snapshot, units)], "pair"
        ),
        markup.row_of("days", (curves.later_day(snapshot, frame, n) for n in (1, 2, 3))),
        markup.row_of(
            "behind", [_past_days(view, units), accuracy.render(snapshot.report)], "pair"
        ),
        markup.row_of("more", more),
    )
    return Content("Solar forecast", "./", "".join(cards))


def _past_days(view: View, units: Units) -> str:
    title = f"Past days, {units.energy_unit}"
    dates = [view.today - timedelta(days=n) for n in range(_PAST_DAYS, 0, -1)]
    kept = {day.date: day_totals(day) for day in view.snapshot.recent_days if day.date in dates}
    if not kept:
        wait = markup.empty("A day appears here in the night after its readings.")
        return markup.card("history", title, wait)
    bars = [periods.day_bar(each, kept.get(each), f"{each:%a}<br>{each.day}") for each in dates]
    about = "Energy of the past days"
    chart, legend = periods.chart(about, bars, units, "forecast")
    month = markup.link(f"history/{max(kept):%Y-%m}", f"All of {max(kept):%B}")
    table = markup.figures("history", about, *periods.rows("Day", bars, units))
    return markup.card("history", title, chart + markup.note(month) + table, legend)


def learned(snapshot: Snapshot, more: str = "") -> str:
    """Lists the findings, and apart from them what has not been checked yet."""
    report, title = snapshot.report, "What edgepv has learned"
    if not report.days_learned:
        wait = "Learning starts with the first whole day of readings."
        if not snapshot.config.meters:
            wait = "Add a <code>[[meter]]</code> to site.toml, and edgepv learns this roof."
        return markup.card("learned", title, markup.empty(wait))
    body = markup.notices("findings", (each.message for each in report.findings))
    if report.unknown:
        body += "<h3>Not known yet</h3>"
        body += markup.notices("unknown", (each.message for each in report.unknown))
    body = body or "<p>Nothing stands out.</p>"
    body += markup.note(f"From {count_of(report.days_learned, 'day')} of readings.")
    return markup.card("learned", title, body + more)


def _basis(snapshot: Snapshot, units: Units) -> str:
    basis, weights = snapshot.forecast.basis, snapshot.report.source_weights
    rows = {"Weather": "none", "Last reading": "none", "Model": basis.model or "the gateway's own"}
    if basis.weather_age_s is not None:
        rows["Weather"] = f"{age(basis.weather_age_s)} old"
    if (reading_age_s := basis.reading_age_s) is not None:
        when = "just now" if reading_age_s < SLOT_S else f"{age(reading_age_s)} ago"
        latest = [f"{units.power(w)} {units.power_unit}" for w in snapshot.measured.power_w[-1:]]
        rows["Last reading"] = ", ".join([*latest, when])
    if snapshot.satellite:
        rows["Satellite"] = snapshot.satellite.message
    if uplink := snapshot.config.uplink:
        rows["Uplink"] = f"on: this gateway sends its readings, weather and health to {uplink.host}"
    if snapshot.update:
        rows["Last update"] = snapshot.update.message
    items = "".join(
        f"<dt>{name}</dt><dd>{markup.sentence(text)}</dd>" for name, text in rows.items()
    )
    body = f"<dl>{items}</dl>"
    if shares := [(escape(name), f"{100 * weights.get(name, 0):.0f} %") for name in basis.sources]:
        body += markup.table("The share of each source", ("Source", "Share"), shares)
    return markup.card("basis", "The forecast rests on", body)

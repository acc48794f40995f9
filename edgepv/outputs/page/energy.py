"""The front page's figures of energy: its tiles, the week, the arrays, and what was throttled."""

import numpy as np

from edgepv.core.grid import on_grid
from edgepv.core.times import HOUR_S, SLOT_S
from edgepv.outputs import payloads
from edgepv.outputs.days import array_names, by_array_kwh
from edgepv.outputs.page import markup
from edgepv.outputs.page.markup import escape
from edgepv.outputs.snapshot import Snapshot
from edgepv.outputs.throttled import today_and_before
from edgepv.outputs.units import Units, age

# Gaps in today's readings are mentioned if they hold this share of the energy so far, and last
# longer than the wait for the newest reading.
_MENTIONED_GAP_SHARE, _MENTIONED_GAP_S = 0.05, 3 * SLOT_S


def tiles(snapshot: Snapshot, units: Units) -> str:
    summary = payloads.summary(snapshot)

    def forecast(key: str, title: str, unit: str = "kwh") -> str:
        show = units.power if unit == "w" else units.energy
        value, low, high = (show(summary[f"{key}_{part}{unit}"]) for part in ("", "p10_", "p90_"))
        name = units.power_unit if unit == "w" else units.energy_unit
        detail = f"likely {low} to {high}" * (low != high)
        if key == "tomorrow" and snapshot.week[1].basis == "season":
            detail += markup.note("only typical of the season")
        return markup.tile(key, title, value, name, detail)

    each = (
        forecast("now", "Expected now", "w"),
        _made(snapshot, units) or forecast("today", "Forecast today"),
        forecast("remaining", "Still to come"),
        forecast("tomorrow", "Tomorrow"),
    )
    return markup.row_of("tiles", each, "tiles")


def _made(snapshot: Snapshot, units: Units) -> str | None:
    """Shows what the meter has counted today, apart from all that is estimated."""
    start_s, readings = snapshot.midnight_s(), snapshot.measured
    possible_w = snapshot.forecast.slots(SLOT_S, start_s, snapshot.now_s).power_w
    made_w = on_grid(readings.time_s, readings.step_s, readings.power_w, start_s, len(possible_w))
    if np.isnan(made_w).all():
        return None
    made_kwh = float(np.nansum(np.maximum(made_w, 0))) * SLOT_S / HOUR_S / 1000
    details = []
    if (throttled := today_and_before(snapshot)[0]).is_worth_showing(snapshot.site.capacity_w):
        details.append(f"could have made {units.energy(made_kwh + throttled.kwh)}")
    missed_w = possible_w[np.isnan(made_w) & (possible_w > 0)]
    missed_s = SLOT_S * len(missed_w)
    if missed_s > _MENTIONED_GAP_S and missed_w.sum() > _MENTIONED_GAP_SHARE * possible_w.sum():
        details.append(f"no readings for {age(missed_s)}")
    detail = "; ".join(details) or "as measured so far"
    return markup.tile("made", "Made today", units.energy(made_kwh), units.energy_unit, detail)


def week(snapshot: Snapshot, units: Units) -> str:
    """Draws a bar to each day's expected energy, and a line from its P10 to its P90."""
    days, throttled = snapshot.week, today_and_before(snapshot)[0]
    is_throttled = throttled.is_worth_showing(snapshot.site.capacity_w)
    most = max(max(day.energy.kwh, day.energy.p90_kwh, 1e-3) for day in days)
    rows = []
    for day in days:
        kwh, low, high = day.energy.kwh, day.energy.p10_kwh, day.energy.p90_kwh
        name = f"{day.date:%a} {day.date.day}"
        if day is days[0]:
            name = "Today" + " †" * is_throttled
        bar = (
            f'<span class="range {day.basis}"><i style="width:{kwh / most:.1%}"></i>'
            f'<u style="left:{low / most:.1%};right:{1 - high / most:.1%}"></u></span>'
        )
        rows.append(
            (
                name + " *" * (day.basis == "season"),
                f"<div>{bar}<b>{units.energy(kwh)}</b></div>",
                f"<small>{units.energy(low)} to {units.energy(high)}</small>",
            )
        )
    body = markup.table("The next seven days", ("Day", "Forecast", "Likely"), rows)
    if is_throttled:
        lost = f"{units.energy(throttled.kwh)} {units.energy_unit}"
        body += markup.note(f"† What the roof could make, of which {lost} were throttled so far.")
    if any(day.basis == "season" for day in days):
        body += markup.note("* No weather forecast, so typical of the season.")
    return markup.card("week", f"Seven days, {units.energy_unit}", body)


def arrays(snapshot: Snapshot, units: Units) -> str:
    if len(snapshot.site.arrays) < 2:
        return ""
    shares = (map(units.energy, by_array_kwh(snapshot.forecast, day)) for day in snapshot.week[:2])
    names = (f"<bdi>{escape(name)}</bdi>" for name in array_names(snapshot.site.arrays))
    rows = zip(names, *shares, strict=True)
    table = markup.table("The forecast by array", ("Array", "Today", "Tomorrow"), rows)
    return markup.card("arrays", f"Forecast by array, {units.energy_unit}", table)


def throttled(snapshot: Snapshot, units: Units) -> str:
    spans = today_and_before(snapshot)
    if not any(span.is_worth_showing(snapshot.site.capacity_w) for span in spans):
        return ""
    rows = (
        ("Made", *(units.energy(span.possible_kwh - span.kwh) for span in spans)),
        ("Throttled", *(units.energy(span.kwh) for span in spans)),
        ("Could have made", *(units.energy(span.possible_kwh) for span in spans)),
    )
    body = markup.table("Throttled energy", ("Energy", "Today", "Last 30 days"), rows)
    body += markup.note("This is an estimate. The forecast is of what the roof could make.")
    return markup.card("throttled", f"Throttled, {units.energy_unit}", body)

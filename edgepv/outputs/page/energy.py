"""The page's tables of energy: the week, the arrays, and what was throttled."""

from collections.abc import Iterable, Sequence
from html import escape

from edgepv.outputs.days import LocalDay, array_names, by_array_kwh
from edgepv.outputs.snapshot import Snapshot
from edgepv.outputs.throttled import today_and_before
from edgepv.outputs.units import Units


def week(days: Sequence[LocalDay], units: Units) -> str:
    """A bar to each day's expected energy, and a line from its P10 to its P90."""
    most = max(max(day.energy.kwh, day.energy.p90_kwh, 1e-3) for day in days)
    rows = []
    for day in days:
        kwh, low, high = day.energy.kwh, day.energy.p10_kwh, day.energy.p90_kwh
        name = "Today" if day is days[0] else f"{day.date:%a} {day.date.day}"
        rows.append(
            f'<tr class="{day.basis}"><th>{name}{" *" * (day.basis == "season")}</th>'
            f'<td class="range"><div><i style="width:{kwh / most:.1%}"></i>'
            f'<u style="left:{low / most:.1%};right:{1 - high / most:.1%}"></u></div></td>'
            f"<td><b>{units.energy(kwh)}</b></td>"
            f"<td><small>{units.energy(low)} to {units.energy(high)}</small></td></tr>"
        )
    note = "<small>* No weather forecast: typical of the season</small>"
    return f"<table>{''.join(rows)}</table>" + note * any(day.basis == "season" for day in days)


def arrays(snapshot: Snapshot, units: Units) -> str:
    if len(snapshot.site.arrays) < 2:
        return ""
    shares = (map(units.energy, by_array_kwh(snapshot.forecast, day)) for day in snapshot.week[:2])
    rows = zip(array_names(snapshot.site.arrays), *shares, strict=True)
    table = _table(("Today", "Tomorrow"), rows)
    return (
        f'<section class="card" id="arrays"><h2>Arrays, {units.energy_unit}</h2>{table}</section>'
    )


def throttled(snapshot: Snapshot, units: Units) -> str:
    spans = today_and_before(snapshot)
    if not any(span.is_worth_showing(snapshot.site.capacity_w) for span in spans):
        return ""
    rows = (
        ("Made", *(units.energy(span.possible_kwh - span.kwh) for span in spans)),
        ("Throttled", *(units.energy(span.kwh) for span in spans)),
        ("Could have made", *(units.energy(span.possible_kwh) for span in spans)),
    )
    return (
        f'<section class="card" id="throttled"><h2>Throttled, {units.energy_unit}</h2>'
        f"{_table(('Today', 'Last 30 days'), rows)}"
        "<small>Estimated so far. The forecast is of what the roof could make.</small></section>"
    )


def _table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    head = "".join(f"<td><small>{each}</small></td>" for each in heads)
    body = "".join(
        f"<tr><th>{escape(name)}</th>{''.join(f'<td><b>{cell}</b></td>' for cell in cells)}</tr>"
        for name, *cells in rows
    )
    return f'<table class="figures"><tr><th></th>{head}</tr>{body}</table>'

"""Made, expected and lost energy over days, months or years, as tiles, bars and tables."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal

from edgepv.account.summary import CAUSE_MEANINGS, CAUSE_NAMES, Fault, Spell, Totals
from edgepv.outputs.page import charts, markup
from edgepv.outputs.page.charts import Axes, Column
from edgepv.outputs.units import Units, count_of

_PARTS = {
    "made": "Made",
    "throttled": "Throttled",
    "fault": "Lost to snow or a fault",
    "gap": "Gap in the readings",
}


@dataclass(frozen=True)
class Bar:
    """A day, a month or a year among others."""

    name: str
    tick: str  # its label under the chart, if it has one
    href: str | None
    totals: Totals | None  # None if it has no readings
    missing_days: int = 0  # of which the account has nothing


def day_bar(day: date, totals: Totals | None, tick: str) -> Bar:
    href = f"history/{day}" if totals else None
    return Bar(f"{day:%a} {markup.short_date(day)}", tick, href, totals)


def energy(kwh: float | None, units: Units) -> str:
    return markup.UNKNOWN if kwh is None else units.energy(kwh)


def tiles(totals: Totals, units: Units, made_detail: str) -> str:
    lost = totals.lost_kwh
    causes = [name.lower() for cause, name in CAUSE_NAMES.items() if _shows(lost[cause], units)]
    each = (
        ("made", "Made", totals.measured_kwh, made_detail),
        ("expected", "Expected", totals.expected_kwh, "of a sound roof in that weather"),
        ("lost", "Lost", totals.shortfall_kwh, ", ".join(c for c in causes if c != "shade")),
        ("forecast", "Forecast", totals.forecast_kwh, "on the evening before"),
    )
    cards = (
        markup.tile(name, title, energy(kwh, units), units.energy_unit, detail)
        for name, title, kwh, detail in each
    )
    return markup.row_of("tiles", cards, "tiles")


def chart(
    about: str, bars: Sequence[Bar], units: Units, mark: Literal["expected", "forecast"]
) -> tuple[str, str]:
    """Returns the chart and its legend. A dash on each bar shows the figure named by `mark`."""
    parts = [_parts(bar.totals) if bar.totals else {} for bar in bars]
    marks = [getattr(bar.totals, f"{mark}_kwh", None) for bar in bars]
    most_kwh = max(1e-3, *(sum(each.values()) for each in parts), *filter(None, marks))
    axes = Axes(0, len(bars), charts.HEADROOM * most_kwh)
    columns = []
    for bar, stack, mark_kwh in zip(bars, parts, marks, strict=True):
        drawn = charts.stacked(axes, stack.items(), (mark, mark_kwh))
        drawn += f'<span class="name">{bar.tick}</span>' * bool(bar.tick)
        columns.append(Column(_tip(bar, units), drawn, bar.href))
    drawn = "".join(each.drawn for each in columns)
    names = {kind: name for kind, name in _PARTS.items() if f'class="{kind}"' in drawn}
    plot = charts.plot(f"Chart. {about}", axes.grid(units.kwh), columns=columns)
    return plot, markup.legend(names | {mark: mark.capitalize()})


def rows(head: str, bars: Sequence[Bar], units: Units) -> tuple[list[str], list[list[str]]]:
    """Returns the heads and the rows of a table with the figures of `chart`."""
    listed = []
    for bar in bars:
        name = markup.link(bar.href, bar.name)
        if gaps := _gaps(bar):
            name += f' <small class="flag">{gaps}</small>'
        listed.append([name, *(energy(kwh, units) for kwh in _figures(bar.totals).values())])
    return [head, *_figures(None)], listed


def losses(totals: Totals, units: Units) -> str:
    """Lists each cause that cost energy, and says which causes could not be judged."""
    lost = totals.lost_kwh
    listed = [
        (f"{name}{markup.note(CAUSE_MEANINGS[cause])}", f"<b>{energy(lost[cause], units)}</b>")
        for cause, name in CAUSE_NAMES.items()
        if _shows(lost[cause], units)
    ]
    unknown = [name.lower() for cause, name in CAUSE_NAMES.items() if lost[cause] is None]
    body = markup.empty("No loss was found.") if len(unknown) < len(lost) else ""
    if listed:
        body = markup.table("Lost energy by cause", ("Cause", units.energy_unit), listed)
    if unknown:
        body += markup.note(f"Not known for this time: {', '.join(unknown)}.")
    return markup.card("losses", "What was lost, and why", body)


def fault_list(faults: Sequence[Fault], units: Units, linked: bool = True) -> str:
    """Lists the faults, each from its start, which may be days before it was noticed."""
    listed = [
        (
            CAUSE_NAMES[fault.cause]
            + markup.note(
                markup.link(
                    f"history/{fault.first}" if linked else None,
                    markup.dates(fault.first, fault.last),
                )
            ),
            f"<b>{units.energy(fault.lost_kwh)}</b>",
        )
        for fault in faults
    ]
    heads = ("Fault", f"{units.energy_unit} lost")
    return markup.table("Faults and what they cost", heads, listed) if listed else ""


def shown_warnings(spells: Iterable[Spell]) -> str:
    """Lists each warning once, in its latest words, with all the times at which it was shown."""
    by_code: dict[str, list[Spell]] = {}
    for spell in spells:
        if spell.kind == "warning":
            by_code.setdefault(spell.code, []).append(spell)
    items = []
    for each in by_code.values():
        when = "; ".join(markup.dates(spell.first_shown, spell.last_shown) for spell in each)
        items.append(f"<li>{markup.sentence(each[-1].message)}{markup.note(when)}</li>")
    return f'<ul class="notices">{"".join(items)}</ul>' if items else ""


def _shows(kwh: float | None, units: Units) -> bool:
    return kwh is not None and float(units.energy(kwh)) > 0


def _parts(totals: Totals) -> dict[str, float]:
    unmeasured_kwh = totals.unmeasured_kwh if totals.gap_days else 0
    kwh = totals.measured_kwh, totals.lost_kwh["throttled"], totals.fault_kwh, unmeasured_kwh
    return {kind: max(each or 0, 0) for kind, each in zip(_PARTS, kwh, strict=True)}


def _figures(totals: Totals | None) -> dict[str, float | None]:
    return {
        "Made": totals.measured_kwh if totals else None,
        "Expected": totals.expected_kwh if totals else None,
        "Lost": totals.shortfall_kwh if totals else None,
        "Forecast": totals.forecast_kwh if totals else None,
    }


def _gaps(bar: Bar) -> str:
    if bar.totals is None or bar.totals.measured_kwh is None:
        return "no readings"
    if not (count := bar.totals.gap_days + bar.missing_days):
        return ""
    return "gap" if bar.totals.days + bar.missing_days == 1 else f"gaps on {count_of(count, 'day')}"


def _tip(bar: Bar, units: Units) -> list[str]:
    lines = (
        f"{name.lower()} {units.energy(kwh)} {units.energy_unit}"
        for name, kwh in _figures(bar.totals).items()
        if kwh is not None
    )
    return [bar.name, *lines, *filter(None, [_gaps(bar)])]

"""The status page: one HTML document with no script and nothing to fetch."""

import re
from collections.abc import Iterable
from datetime import datetime
from html import escape
from importlib.resources import files
from string import Template
from zoneinfo import ZoneInfo

import numpy as np

from edgepv.core.notice import Notice
from edgepv.core.times import SLOT_S
from edgepv.core.version import __version__
from edgepv.outputs import payloads
from edgepv.outputs.page import accuracy, charts, energy
from edgepv.outputs.snapshot import Snapshot
from edgepv.outputs.units import Units, age, count_of

_HALF_HOUR_S = 1800
_BEST_SLOTS = 6


def render(snapshot: Snapshot) -> str:
    site, (mood, state) = snapshot.site, _state(snapshot)
    units, zone = Units.of(site), ZoneInfo(site.timezone)
    frame = charts.frame_for(snapshot)
    folder = files(__name__)
    return Template(folder.joinpath("page.html").read_text("utf-8")).substitute(
        style=folder.joinpath("page.css").read_text("utf-8"),
        name=escape(site.name),
        size=f"{site.capacity_w / 1000:,.6g} kWp",
        time=f"{datetime.fromtimestamp(snapshot.now_s, zone):%a %d %b, %H:%M %Z}",
        mood=mood,
        state=state,
        warnings=_notices("warnings", snapshot.warnings),
        tiles=_tiles(snapshot, units),
        power_unit=units.power_unit,
        today=charts.day(snapshot, frame, 0),
        best=_best_hours(snapshot, 0),
        days="".join(_day(snapshot, frame, units, ahead) for ahead in (1, 2, 3)),
        energy_unit=units.energy_unit,
        history=charts.history(snapshot.report.days, site),
        accuracy=accuracy.render(snapshot.report),
        week=energy.week(snapshot.week, units),
        throttled=energy.throttled(snapshot, units),
        arrays=energy.arrays(snapshot, units),
        learned=_learned(snapshot),
        basis=_basis(snapshot, units),
        sources=_sources(snapshot),
        credit=" · ".join([f"edgepv {__version__}", *map(_credit, snapshot.attribution)]),
    )


def _state(snapshot: Snapshot) -> tuple[str, str]:
    if count := len(snapshot.warnings):
        return "alert", count_of(count, "warning")
    basis = snapshot.forecast.basis
    if not basis.sources:
        return "waiting", "No weather"
    if snapshot.config.meters and basis.reading_age_s is None:
        return "waiting", "No reading yet"
    return "fine", "All is well"


def _best_hours(snapshot: Snapshot, days_ahead: int) -> str:
    """When to run the washing machine. Nothing, once too little of the day is left."""
    start_s = snapshot.midnight_s(days_ahead)
    slots = snapshot.forecast.slots(_HALF_HOUR_S, start_s, snapshot.midnight_s(days_ahead + 1))
    means_w = np.convolve(slots.power_w, np.full(_BEST_SLOTS, 1 / _BEST_SLOTS), "valid")
    means_w[slots.time_s[: len(means_w)] + _HALF_HOUR_S <= snapshot.now_s] = 0
    if means_w.max() < 0.05 * snapshot.site.capacity_w:
        return ""
    best_s, zone = int(slots.time_s[means_w.argmax()]), ZoneInfo(snapshot.site.timezone)
    start, end = (datetime.fromtimestamp(best_s + n * _HALF_HOUR_S, zone) for n in (0, _BEST_SLOTS))
    left = "" if days_ahead else " left"
    return f'<small class="best">Best 3 hours{left}: <b>{start:%H:%M} to {end:%H:%M}</b></small>'


def _credit(text: str) -> str:
    words, _, link = text.rpartition(" ")
    if not link.startswith("https://"):
        return escape(text)
    return f'<a href="{escape(link)}" rel="noreferrer">{escape(words or link)}</a>'


def _notices(kind: str, notices: Iterable[Notice]) -> str:
    texts = (re.sub("`(.+?)`", r"<code>\1</code>", escape(notice.message)) for notice in notices)
    items = "".join(f"<li>{text}</li>" for text in texts)
    return f'<ul id="{kind}">{items}</ul>' if items else ""


def _tiles(snapshot: Snapshot, units: Units) -> str:
    summary = payloads.summary(snapshot)
    tiles = []
    for key, title, unit in (
        ("now", "Expected now", "w"),
        ("today", "Today", "kwh"),
        ("remaining", "Still to come", "kwh"),
        ("tomorrow", "Tomorrow", "kwh"),
    ):
        show = units.power if unit == "w" else units.energy
        name = units.power_unit if unit == "w" else units.energy_unit
        value, low, high = (show(summary[f"{key}_{part}{unit}"]) for part in ("", "p10_", "p90_"))
        band = "&nbsp;" if low == high else f"likely {low} to {high}"
        tiles.append(
            f'<div class="card tile" id="{key}"><h2>{title}</h2>'
            f"<p><b>{value}</b> {name}</p><small>{band}</small></div>"
        )
    return "".join(tiles)


def _day(snapshot: Snapshot, frame: charts.Frame, units: Units, days_ahead: int) -> str:
    date, total = snapshot.week[days_ahead].date, snapshot.week[days_ahead].energy
    return (
        f'<section class="card day"><header><h2>{date:%A}</h2>'
        f"<p><b>{units.energy(total.kwh)}</b> {units.energy_unit} <small>"
        f"{units.energy(total.p10_kwh)} to {units.energy(total.p90_kwh)}</small></p></header>"
        f"{charts.day(snapshot, frame, days_ahead)}{_best_hours(snapshot, days_ahead)}</section>"
    )


def _learned(snapshot: Snapshot) -> str:
    report = snapshot.report
    if not report.days_learned:
        wait = "Learning starts with the first whole day of readings."
        if not snapshot.config.meters:
            wait = "Add a <code>[[meter]]</code> to site.toml, and edgepv learns this roof."
        return f'<p class="empty">{wait}</p>'
    found = _notices("findings", report.findings) or "<p>Nothing stands out so far.</p>"
    return f"{found}<small>From {count_of(report.days_learned, 'day')} of readings.</small>"


def _basis(snapshot: Snapshot, units: Units) -> str:
    basis = snapshot.forecast.basis
    rows = {"Weather": "none", "Last reading": "none", "Model": basis.model or "the gateway's own"}
    if basis.weather_age_s is not None:
        rows["Weather"] = f"{age(basis.weather_age_s)} old"
    if (reading_age_s := basis.reading_age_s) is not None:
        when = "just now" if reading_age_s < SLOT_S else f"{age(reading_age_s)} ago"
        latest = [f"{units.power(w)} {units.power_unit}" for w in snapshot.measured.power_w[-1:]]
        rows["Last reading"] = ", ".join([*latest, when])
    if snapshot.update:
        rows["Last update"] = snapshot.update.message
    return "".join(f"<dt>{name}</dt><dd>{escape(text)}</dd>" for name, text in rows.items())


def _sources(snapshot: Snapshot) -> str:
    weights = snapshot.report.source_weights
    rows = "".join(
        f"<tr><th>{escape(name)}</th><td>{100 * weights.get(name, 0):.0f} %</td></tr>"
        for name in snapshot.forecast.basis.sources
    )
    return rows and f'<table aria-label="Each source\'s share in the blend">{rows}</table>'

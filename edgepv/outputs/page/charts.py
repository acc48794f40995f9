"""The page's charts. Curves are SVG that stretches; labels are HTML, legible at any width."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from edgepv.core.grid import known_mean, on_grid
from edgepv.core.series import Bools, Floats, Ints
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S
from edgepv.forecaster.report import DayRecord
from edgepv.outputs.snapshot import Snapshot
from edgepv.outputs.throttled import today_and_before
from edgepv.outputs.units import Units

_STEP_S = 900
_HISTORY_DAYS = 30
_LEAST_THROTTLED_PU = 0.002  # less is rounding, and thinner than the line


@dataclass(frozen=True)
class Frame:
    """The axes that all days share: seconds from local midnight, and power."""

    from_s: int
    to_s: int
    tick_w: float
    top_w: float

    def x(self, seconds: Floats | float) -> Floats:
        return np.asarray(100 * (seconds - self.from_s) / (self.to_s - self.from_s))

    def points(self, seconds: Floats, power_w: Floats) -> str:
        rows = zip(self.x(seconds), 100 - 100 * np.maximum(power_w, 0) / self.top_w, strict=True)
        return " ".join(f"{x:.2f},{y:.1f}" for x, y in rows)


def frame_for(snapshot: Snapshot) -> Frame:
    slots = snapshot.forecast.slots(_STEP_S)
    lit_s = (slots.time_s[slots.clear_sky_w > 0] - slots.start_s) % DAY_S
    from_s, to_s = 0, DAY_S
    if len(lit_s):
        from_s = max(int(lit_s.min() - _STEP_S) // HOUR_S * HOUR_S, 0)
        to_s = min(int(lit_s.max() + _STEP_S) // HOUR_S * HOUR_S + HOUR_S, DAY_S)
    today_w = snapshot.measured.between(slots.start_s, snapshot.now_s).power_w
    drawn_w = np.concatenate([slots.clear_sky_w, slots.p90_w, slots.power_w, today_w])
    most_w = max(float(np.nanmax(drawn_w)), snapshot.site.capacity_w / 20)
    return Frame(from_s, to_s, _tick(most_w), 1.06 * most_w)


def day(snapshot: Snapshot, frame: Frame, days_ahead: int) -> str:
    midnight_s = snapshot.midnight_s(days_ahead)
    start_s = midnight_s + frame.from_s
    end_s = min(midnight_s + frame.to_s, snapshot.midnight_s(days_ahead + 1))
    live = snapshot.forecast.slots(_STEP_S, start_s, end_s)
    planned = snapshot.day_ahead.slots(_STEP_S, start_s, end_s)
    # The live forecast's past is what was measured, so there the day-ahead one is drawn.
    past = live.time_s < snapshot.now_s - SLOT_S
    power, low, high = (
        np.where(past, getattr(planned, key), getattr(live, key))
        for key in ("power_w", "p10_w", "p90_w")
    )
    span = _STEP_S, start_s, end_s
    season = np.where(
        past, snapshot.day_ahead.past_weather(*span), snapshot.forecast.past_weather(*span)
    )
    middle_s = (live.time_s - midnight_s).astype(np.float64) + _STEP_S / 2
    band = f"{frame.points(middle_s, high)} {frame.points(middle_s[::-1], low[::-1])}"
    shapes = [
        f'<polygon class="band" points="{band}"/>',
        f'<polyline class="clear" points="{frame.points(middle_s, live.clear_sky_w)}"/>',
    ]
    for kind, where in (("forecast", ~season), ("forecast season", season)):
        for run in _runs(where):
            joined = slice(run[0], run[-1] + 2)
            points = frame.points(middle_s[joined], power[joined])
            shapes.append(f'<polyline class="{kind}" points="{points}"/>')
    readings = snapshot.measured
    measured = on_grid(readings.time_s, readings.step_s, readings.power_w, start_s, 3 * len(power))
    throttled = _throttled_w(snapshot, start_s, measured)
    shapes += _measured(frame, measured, throttled)

    units, zone = Units.of(snapshot.site), ZoneInfo(snapshot.site.timezone)
    marks = [_levels(frame.tick_w / units.watts, frame.top_w / units.watts)]
    every_h = 2 if end_s - start_s <= 12 * HOUR_S else 3
    for time_s in range(start_s + HOUR_S, end_s, HOUR_S):
        if (clock := datetime.fromtimestamp(time_s, zone)).hour % every_h == 0:
            kind = "hour minor" if clock.hour % (2 * every_h) else "hour"
            marks.append(_mark(kind, frame.x(time_s - midnight_s), f"{clock:%H:%M}"))
    if start_s < snapshot.now_s < end_s:
        marks.append(_mark("now", frame.x(snapshot.now_s - midnight_s), "now"))
    quarters = (known_mean(each.reshape(-1, 3)) for each in (measured, throttled))
    halves = known_mean(np.array([power, low, high, *quarters]).reshape(5, -1, 2))
    tips = [
        _tip(f"{datetime.fromtimestamp(start_s + 2 * _STEP_S * n, zone):%H:%M}", units, *values)
        for n, values in enumerate(halves.T)
    ]
    about = f"Forecast power, at most {units.power(power.max())} {units.power_unit}"
    note = '<small class="note">Dashed: no weather, only the season</small>'
    return (
        f'<div class="plot">{"".join(marks)}<svg viewBox="0 0 100 100" preserveAspectRatio="none" '
        f'role="img" aria-label="{about}">{"".join(shapes)}</svg>'
        f"{_columns(tips)}</div>{note if power[season].any() else ''}"
    )


def _throttled_w(snapshot: Snapshot, start_s: int, measured_w: Floats) -> Floats:
    """The forecast's past slots hold what the roof could have given."""
    if not today_and_before(snapshot)[0].is_worth_showing(snapshot.site.capacity_w):
        return np.zeros_like(measured_w)
    possible = snapshot.forecast.slots(SLOT_S, start_s, start_s + SLOT_S * len(measured_w))
    more_w = possible.power_w - np.maximum(measured_w, 0)
    return np.where(more_w > _LEAST_THROTTLED_PU * snapshot.site.capacity_w, more_w, 0)


def _measured(frame: Frame, power_w: Floats, throttled_w: Floats) -> list[str]:
    """A line for each unbroken run, with what was throttled above it. A gap stays a gap."""
    middle_s = frame.from_s + SLOT_S * (np.arange(len(power_w)) + 0.5)
    shapes = []
    for run in _runs(~np.isnan(power_w)):
        # With its first point twice, a lone reading is a dot.
        line = frame.points(middle_s[[run[0], *run]], power_w[[run[0], *run]])
        if throttled_w[run].any():
            back = frame.points(middle_s[run[::-1]], (power_w + throttled_w)[run[::-1]])
            shapes.append(f'<polygon class="throttled" points="{line} {back}"/>')
        shapes.append(f'<polyline class="measured" points="{line}"/>')
    return shapes


def _runs(where: Bools) -> list[Ints]:
    """The indices of each unbroken run."""
    found = np.flatnonzero(where)
    return np.split(found, np.flatnonzero(np.diff(found) > 1) + 1) if len(found) else []


def _tip(clock: str, units: Units, *values_w: float) -> str:
    power, low, high, measured, throttled = values_w
    lines = [
        f"<b>{clock}</b>",
        f"forecast {units.power(power)} {units.power_unit}",
        f"likely {units.power(low)} to {units.power(high)}",
    ]
    if not math.isnan(measured):
        lines.append(f"measured {units.power(measured)} {units.power_unit}")
    if throttled > 0:
        lines.append(f"throttled {units.power(throttled)} {units.power_unit}")
    return f'<span class="tip">{"<br>".join(lines)}</span>'


def _columns(contents: Sequence[str]) -> str:
    """Strips that show their tip when pointed at or tapped. Late ones open it leftwards."""
    strips = (
        f'<div tabindex="-1" class="{"late" if 2 * n >= len(contents) else "early"}">{each}</div>'
        for n, each in enumerate(contents)
    )
    return f'<div class="columns">{"".join(strips)}</div>'


def history(records: Sequence[DayRecord], site: Site) -> str:
    if not records:
        return '<p class="empty">This appears after the first whole day of readings.</p>'
    units, zone = Units.of(site), ZoneInfo(site.timezone)
    by_age = {round((records[-1].noon_s - each.noon_s) / DAY_S): each for each in records}
    count = min(max(max(by_age) + 1, 14), _HISTORY_DAYS)
    most = max(max(r.measured_kwh + r.throttled_kwh, r.forecast_kwh, 1e-3) for r in records)
    marks, columns = [_levels(_tick(most) / units.kwh, 1.06 * most / units.kwh)], []
    for index, age in enumerate(reversed(range(count))):
        date = datetime.fromtimestamp(records[-1].noon_s - age * DAY_S, zone)
        if age % 7 == 2:
            marks.append(_mark("hour", 100 * (index + 0.5) / count, f"{date.day} {date:%b}"))
        if (record := by_age.get(age)) is None:
            columns.append("")
            continue
        measured, forecast = record.measured_kwh, record.forecast_kwh
        height, above, throttled = max(measured, 0) / most / 1.06, "", ""
        if float(shown := units.energy(record.throttled_kwh)):
            more = record.throttled_kwh / most / 1.06
            above = f'<i class="throttled" style="bottom:{height:.1%};height:{more:.1%}"></i>'
            throttled = f"throttled {shown} {units.energy_unit}<br>"
        columns.append(
            f'<i style="height:{height:.1%}"></i>{above}'
            f'<u style="bottom:{forecast / most / 1.06:.1%}"></u><span class="tip">'
            f"<b>{date:%a} {date.day} {date:%b}</b><br>"
            f"measured {units.energy(measured)} {units.energy_unit}<br>{throttled}"
            f"forecast {units.energy(forecast)} {units.energy_unit}</span>"
        )
    return f'<div class="plot">{"".join(marks)}{_columns(columns)}</div>'


def _tick(most: float) -> float:
    """A round step that gives two to five lines."""
    size = 10.0 ** math.floor(math.log10(most / 5))
    return next(size * factor for factor in (1, 2, 5, 10) if most <= 5 * size * factor)


def _levels(tick: float, top: float) -> str:
    return "".join(
        f'<div class="level" style="bottom:{n * tick / top:.1%}"><span>{n * tick:g}</span></div>'
        for n in range(int(top / tick) + 1)
    )


def _mark(kind: str, left_pct: Floats | float, text: str) -> str:
    return f'<div class="{kind}" style="left:{left_pct:.1f}%"><span>{text}</span></div>'

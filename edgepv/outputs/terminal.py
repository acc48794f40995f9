"""A forecast for a terminal: a table, a small chart, and last each day's energy."""

import math
from collections.abc import Iterator, Sequence
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from edgepv.core.series import Bools
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, SLOT_S
from edgepv.forecaster.forecast import Forecast, Slots
from edgepv.outputs.days import LocalDay, array_names, local_days
from edgepv.outputs.units import Units

_COLUMNS = 72
_ROWS = 6
_EIGHTHS = " ▁▂▃▄▅▆▇█"
_ASCII_EIGHTHS = " ..::::##"
_BAR_COLUMNS = 24
_MARK = " *"


def render(site: Site, forecast: Forecast, slots: Slots, unicode: bool = True) -> str:
    """Render `slots` and each day of `forecast`, which must end at a local midnight."""
    units, zone = Units.of(site), ZoneInfo(site.timezone)
    end_s = slots.start_s + slots.step_s * len(slots.power_w)
    past = forecast.past_weather(slots.step_s, slots.start_s, end_s)
    days = local_days(forecast, site.timezone, forecast.issued_s, forecast.end_s)
    parts = [
        _table(slots, past, units, zone),
        _chart(forecast, slots.start_s, end_s, units, zone, unicode),
        _days(days, units, unicode),
    ]
    lines = [line.rstrip() for part in parts for line in (*part, "")]
    if any(line.endswith(_MARK) for line in lines):
        lines += ["* No weather forecast reaches there: typical of the season.", ""]
    if len(site.arrays) > 1:
        lines += [*_arrays(site, forecast, days[:2], units), ""]
    return "\n".join(lines[:-1])


def _row(label: str, *cells: str) -> str:
    return f"{label:<18}" + "".join(f"{cell:>10}" for cell in cells)


def _table(slots: Slots, past_weather: Bools, units: Units, zone: ZoneInfo) -> Iterator[str]:
    yield _row(f"Power, {units.power_unit}", "expected", "P10", "P90", "clear sky")
    table = np.array([slots.power_w, slots.p10_w, slots.p90_w, slots.clear_sky_w]).T
    day = None
    for time_s, values, past in zip(slots.time_s.tolist(), table, past_weather, strict=True):
        cells = [units.power(value) for value in values]
        if any(map(float, cells)):
            time = datetime.fromtimestamp(time_s, zone)
            date = "" if time.date() == day else f"{time:%a %d %b}"
            day = time.date()
            yield _row(f"{date:<12}{time:%H:%M}", *cells) + _MARK * bool(past)
    if day is None:
        yield "The sun is down throughout."


def _chart(
    forecast: Forecast, start_s: int, end_s: int, units: Units, zone: ZoneInfo, unicode: bool
) -> Iterator[str]:
    step_s = SLOT_S * math.ceil((end_s - start_s) / SLOT_S / _COLUMNS)
    slots = forecast.slots(step_s, start_s, end_s)
    top_w = max(slots.clear_sky_w.max(), slots.power_w.max(), 1)
    heights = np.rint(8 * _ROWS * slots.power_w / top_w).astype(int)
    clear = slots.clear_sky_w / top_w * _ROWS
    blocks, dot = (_EIGHTHS, "·") if unicode else (_ASCII_EIGHTHS, "'")
    for row in reversed(range(_ROWS)):
        marks = (
            blocks[min(height - 8 * row, 8)]
            if height > 8 * row
            else dot
            if sky > row + 0.5
            else " "
            for height, sky in zip(heights, clear, strict=True)
        )
        label = units.power(top_w) if row == _ROWS - 1 else units.power_unit * (row == _ROWS - 2)
        yield f"{label:>5} {''.join(marks)}"
    axis, last = "", None
    layout = "%a" if end_s - start_s > DAY_S else "%Hh"
    for column, time_s in enumerate(slots.time_s.tolist()):
        name = f"{datetime.fromtimestamp(time_s, zone):{layout}}"
        if last not in (None, name) and len(axis) <= column:
            axis = f"{axis:<{column}}|{name} "
        last = name
    yield f"{'':6}{axis}"


def _days(days: Sequence[LocalDay], units: Units, unicode: bool) -> Iterator[str]:
    """Yield a row for each day, with a dark bar to the expected energy and a light one to P90."""
    yield _row(f"Energy, {units.energy_unit}", "expected", "P10", "P90")
    full, light = "█░" if unicode else "#-"
    per_kwh = _BAR_COLUMNS / max(max(day.energy.kwh, day.energy.p90_kwh, 1e-3) for day in days)
    for day in days:
        energy = day.energy
        name = "Rest of today" if day is days[0] else f"{day.date:%a %d %b}"
        figures = map(units.energy, (energy.kwh, energy.p10_kwh, energy.p90_kwh))
        bar = (full * round(per_kwh * energy.kwh)).ljust(round(per_kwh * energy.p90_kwh), light)
        mark = _MARK * (day.basis == "season" and energy.kwh > 0)
        yield f"{_row(name, *figures)}  {bar}{mark}"


def _arrays(
    site: Site, forecast: Forecast, days: Sequence[LocalDay], units: Units
) -> Iterator[str]:
    """Yield a row for each array. Its name comes last, since names may be of any width."""
    yield f"{f'By array, {units.energy_unit}':<15}rest of today  tomorrow"
    shares = (forecast.arrays_kwh(day.start_s, day.end_s) for day in days)
    for name, *kwh in zip(array_names(site.arrays), *shares, strict=True):
        yield f"{_row('', *map(units.energy, kwh))}  {name}"

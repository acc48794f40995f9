"""A forecast for a terminal: a table, a small chart, and last each day's energy."""

import math
from collections.abc import Iterator
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from edgepv.core.site import Site
from edgepv.core.times import DAY_S, SLOT_S, local_midnight
from edgepv.forecaster.forecast import Forecast, Slots
from edgepv.outputs.units import Units

_COLUMNS = 72
_ROWS = 6
_EIGHTHS = " ▁▂▃▄▅▆▇█"
_ASCII_EIGHTHS = " ..::::##"


def render(site: Site, forecast: Forecast, slots: Slots, unicode: bool = True) -> str:
    """`forecast` covers each local day of `slots` to its end."""
    units, zone = Units.of(site), ZoneInfo(site.timezone)
    end_s = slots.start_s + slots.step_s * len(slots.power_w)
    parts = (
        _table(slots, units, zone),
        _chart(forecast, slots.start_s, end_s, units, zone, unicode),
        _days(forecast, end_s, units, zone),
    )
    return "\n\n".join("\n".join(line.rstrip() for line in part) for part in parts)


def _row(label: str, *cells: str) -> str:
    return f"{label:<18}" + "".join(f"{cell:>10}" for cell in cells)


def _table(slots: Slots, units: Units, zone: ZoneInfo) -> Iterator[str]:
    yield _row(f"Power, {units.power_unit}", "expected", "P10", "P90", "clear sky")
    table = np.array([slots.power_w, slots.p10_w, slots.p90_w, slots.clear_sky_w]).T
    day = None
    for time_s, values in zip(slots.time_s.tolist(), table, strict=True):
        cells = [units.power(value) for value in values]
        if any(map(float, cells)):
            time = datetime.fromtimestamp(time_s, zone)
            date = "" if time.date() == day else f"{time:%a %d %b}"
            day = time.date()
            yield _row(f"{date:<12}{time:%H:%M}", *cells)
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


def _days(forecast: Forecast, end_s: int, units: Units, zone: ZoneInfo) -> Iterator[str]:
    yield _row(f"Energy, {units.energy_unit}", "expected", "P10", "P90")
    start_s = forecast.issued_s
    while start_s < end_s:
        next_s = local_midnight(start_s, zone.key, 1)
        energy = forecast.energy(start_s, next_s)
        name = f"{datetime.fromtimestamp(start_s, zone):%a %d %b}"
        figures = map(units.energy, (energy.kwh, energy.p10_kwh, energy.p90_kwh))
        yield _row("Rest of today" if start_s == forecast.issued_s else name, *figures)
        start_s = next_s

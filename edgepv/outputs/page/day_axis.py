"""What the charts of one day's power share: their hours, and their figures as tips and a table."""

from collections.abc import Mapping
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from edgepv.core.series import Bools, Floats
from edgepv.core.times import HOUR_S
from edgepv.outputs.page import markup
from edgepv.outputs.page.charts import Axes, Column
from edgepv.outputs.units import Units

LIT_PU = 0.01  # an hour with less than this share of the kWp counts as night


def lit_hours(is_lit: Bools) -> tuple[int, int]:
    """Returns the first and the end of the hours to draw: those with light, and one each side."""
    lit = np.flatnonzero(is_lit)
    return (max(lit[0] - 1, 0), min(lit[-1] + 2, len(is_lit))) if len(lit) else (0, len(is_lit))


def clock(time_s: float, zone: ZoneInfo) -> str:
    return f"{datetime.fromtimestamp(time_s, zone):%H:%M}"


def hour_labels(axes: Axes, zone: ZoneInfo) -> str:
    """Labels an axis of time at full hours of the local clock. Narrow charts hide every other."""
    every_h = 2 if axes.right - axes.left <= 12 * HOUR_S else 3
    labels = []
    for time_s in range(int(axes.left) + HOUR_S // 2, int(axes.right), HOUR_S // 4):
        local = datetime.fromtimestamp(time_s, zone)
        if local.minute == 0 and local.hour % every_h == 0:
            kind = "tick minor" if local.hour % (2 * every_h) else "tick"
            labels.append(axes.label(kind, time_s, f"{local:%H:%M}"))
    return "".join(labels)


def tips_and_table(
    name: str, about: str, axes: Axes, series_w: Mapping[str, Floats], units: Units, zone: ZoneInfo
) -> tuple[list[Column], str]:
    """Return a chart's tooltips and its table of figures.

    Each of `series_w` divides the axis into the same equal steps. NaN is left out.
    """
    known = {title: values for title, values in series_w.items() if not np.isnan(values).all()}
    count = len(next(iter(series_w.values())))
    columns, rows = [], []
    for step in range(count):
        when = clock(axes.left + step * (axes.right - axes.left) / count, zone)
        cells = {
            title: markup.UNKNOWN if np.isnan(values[step]) else units.power(values[step])
            for title, values in known.items()
        }
        lines = (
            f"{title.lower()} {cell} {units.power_unit}"
            for title, cell in cells.items()
            if cell != markup.UNKNOWN
        )
        columns.append(Column([when, *lines]))
        rows.append([when, *cells.values()])
    return columns, markup.figures(name, f"{about}, in {units.power_unit}", ["From", *known], rows)

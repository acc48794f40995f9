"""The roof's level over time: its output as a share of what it gives when sound."""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from itertools import groupby

import numpy as np

from edgepv.account.summary import Fault
from edgepv.outputs.page import charts, markup
from edgepv.outputs.page.year_axis import axes_over, month_labels

TITLE = "Output against the sound roof, %"
_LEAST_DAYS = 62  # so that the axis has the names of two months
_MOST_POINTS = 400
_FAULTS = {"snow": "Snow", "fault": "Outage or underperformance"}


def card(levels: Mapping[date, float], faults: Sequence[Fault], more: str = "") -> str:
    """Draw the level over time. `levels` must ascend by date, and must not be empty."""
    last = max(max(levels), *(fault.last for fault in faults), date.min)
    first = min(min(levels), *(fault.first for fault in faults), last - timedelta(_LEAST_DAYS))
    axes = axes_over(first, last, charts.HEADROOM * 100 * max(1, *levels.values()))
    daily = np.full((last - first).days + 1, np.nan)
    daily[[(day - first).days for day in levels]] = list(levels.values())
    # Of the days that share a point, the lowest is drawn, so that no short drop is averaged away.
    starts = np.arange(0, len(daily), -(-len(daily) // _MOST_POINTS))
    line = axes.line("measured", axes.left + starts + 0.5, 100 * np.fmin.reduceat(daily, starts))

    kinds = ["snow" if fault.cause == "snow" else "fault" for fault in faults]
    under = "".join(
        axes.stripe(kind, fault.first.toordinal(), fault.last.toordinal() + 1)
        for kind, fault in zip(kinds, faults, strict=True)
    )
    under += axes.grid(most_lines=6) + month_labels(axes)
    about = f"The roof's level, {markup.dates(first, last)}"
    rows = []
    for month, days in groupby(levels, lambda day: day.replace(day=1)):
        shares = [100 * levels[day] for day in days]
        rows.append([f"{month:%b %Y}", f"{sum(shares) / len(shares):.0f}", f"{min(shares):.0f}"])
    body = (
        charts.plot(f"Chart. {about}", under, line)
        + markup.note(
            "100 % is what this roof gives when it is sound, with its usual shade. The line drops "
            "only once edgepv is sure of a lasting loss, such as a failed string, and then from "
            "the day on which the loss began."
        )
        + markup.figures("level", f"{about}, in %", ("Month", "Mean", "Lowest"), rows)
    )
    names = {"measured": "Level"} | {kind: _FAULTS[kind] for kind in kinds}
    return markup.card("level", TITLE, body + more, markup.legend(names))

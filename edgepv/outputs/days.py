"""A forecast's energy by local day, and by array."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np

from edgepv.core.site import Array, direction_name
from edgepv.core.times import local_midnight
from edgepv.forecaster.forecast import Energy, Forecast, RestsOn


@dataclass(frozen=True)
class LocalDay:
    date: date
    start_s: int
    end_s: int
    energy: Energy
    basis: RestsOn


def local_days(forecast: Forecast, timezone: str, start_s: int, end_s: int) -> tuple[LocalDay, ...]:
    """Return the local days from `start_s` on, up to the end of the day that holds `end_s`."""
    days = []
    while start_s < end_s:
        span_s = start_s, local_midnight(start_s, timezone, 1)
        day = datetime.fromtimestamp(start_s, ZoneInfo(timezone)).date()
        days.append(LocalDay(day, *span_s, forecast.energy(*span_s), forecast.rests_on(*span_s)))
        start_s = span_s[1]
    return tuple(days)


def by_array_kwh(forecast: Forecast, day: LocalDay) -> list[float]:
    """Return each array's energy, rounded to whole Wh that add up to the day's rounded total.

    The rounding uses the largest remainder method.
    """
    exact_wh = 1000 * np.array(forecast.arrays_kwh(day.start_s, day.end_s))
    whole_wh = np.floor(exact_wh)
    left = round(1000 * round(day.energy.kwh, 3) - whole_wh.sum())
    whole_wh[np.argsort(whole_wh - exact_wh, kind="stable")[:left]] += 1
    return [wh / 1000 for wh in whole_wh.tolist()]


def array_names(arrays: Sequence[Array]) -> list[str]:
    """Return a different name for each array.

    An array without a name is called by the direction that it faces, followed by its number in the
    config if that is not enough.
    """
    names = [array.name or _direction(array) for array in arrays]
    counts = Counter(["array", *names])
    for index, array in enumerate(arrays):
        if array.name is None and counts[names[index]] > 1:
            while (name := f"{names[index]} {index + 1}") in counts:
                names[index] = name
            names[index] = name
    return names


def _direction(array: Array) -> str:
    if array.tilt == 0:
        return "flat"
    return "array" if array.azimuth is None else direction_name(array.azimuth)

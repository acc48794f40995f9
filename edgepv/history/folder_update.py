"""Bringing a site folder up to date, in little memory.

Each file is replaced whole or not at all, and keeps its name, gzipped or not. Where the folder
and the new data both cover a time, the new data counts.
"""

import heapq
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, groupby
from pathlib import Path

import numpy as np

from edgepv.core.grid import no_readings, write_slots
from edgepv.core.series import WEATHER_FIELDS, Floats, Ints, Readings, WeatherRun
from edgepv.core.times import DAY_S, SLOT_S
from edgepv.history.folder import (
    WEATHER_HEADER,
    stream_power,
    stream_weather,
    weather_rows,
    write_power,
)
from edgepv.history.intervals import as_measured
from edgepv.history.table import find_file, write_table


def merge_power(
    folder: Path, parts: Iterable[Readings], forgotten_s: Ints, all_columns: bool = False
) -> list[Readings]:
    """Add readings to `power.csv`, and take the forgotten slots out of it.

    Returns all that the file now holds, in stretches of one step each.
    """
    there = find_file(folder, "power.csv")
    days: dict[int, Floats] = {}  # by their start: the power, and whether it was throttled
    for part in stream_power(there) if there else ():
        _put(days, part)
    for day_s in days.keys() & set(np.unique(forgotten_s // DAY_S * DAY_S).tolist()):
        of_day_s = forgotten_s[(forgotten_s >= day_s) & (forgotten_s < day_s + DAY_S)]
        days[day_s][0, (of_day_s - day_s) // SLOT_S] = np.nan
    for part in parts:
        _put(days, part)
    stretches = as_measured(_joined(days))
    write_power(there or folder / "power.csv", *stretches, all_columns=all_columns)
    return stretches


def _put(days: dict[int, Floats], part: Readings) -> None:
    last_slot_s = part.time_s + part.step_s - SLOT_S
    for day_s in (np.union1d(part.time_s // DAY_S, last_slot_s // DAY_S) * DAY_S).tolist():
        day = days.setdefault(day_s, np.array([no_readings(), no_readings()]))
        rows = part.between(day_s, day_s + DAY_S + part.step_s - 1)
        flags = 0.0 if rows.curtailed is None else rows.curtailed
        write_slots(day[0], day_s, rows, rows.power_w)
        write_slots(day[1], day_s, rows, np.where(np.isnan(rows.power_w), np.nan, flags))


def _joined(days: dict[int, Floats]) -> Readings:
    """Empties `days` on the way, so that years of readings are in memory only once."""
    count = sum(int(np.sum(~np.isnan(day[0]))) for day in days.values())
    time_s, power_w, curtailed = np.empty(count, np.int64), np.empty(count), np.empty(count, bool)
    rows = slice(0, 0)
    for day_s in sorted(days):
        day = days.pop(day_s)
        known = np.flatnonzero(~np.isnan(day[0]))
        rows = slice(rows.stop, rows.stop + len(known))
        time_s[rows] = day_s + SLOT_S * known
        power_w[rows], curtailed[rows] = day[:, known]
    return Readings(time_s, SLOT_S, power_w, curtailed)


def merge_weather(folder: Path, runs: Iterable[WeatherRun]) -> int:
    """Add forecasts, ordered by issue time and source, to `weather.csv`. Counts all of its runs."""
    there, new, count = find_file(folder, "weather.csv"), iter(runs), 0
    first = next(new, None)
    if first is None:
        return sum(1 for _ in stream_weather(there)) if there else 0
    both = heapq.merge(chain([first], new), stream_weather(there) if there else (), key=_identity)

    def rows() -> Iterator[Sequence[str]]:
        nonlocal count
        for _, versions in groupby(both, _identity):
            count += 1
            yield from weather_rows([next(versions)], WEATHER_FIELDS)

    write_table(there or folder / "weather.csv.gz", WEATHER_HEADER, rows())
    return count


def _identity(run: WeatherRun) -> tuple[int, str]:
    return run.issue_s, run.source

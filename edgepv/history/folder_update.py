"""Bringing a site folder up to date, in little memory.

Each file is replaced whole or not at all, and keeps its name, gzipped or not. Where the folder
and the new data both cover a time, the new data counts.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, groupby
from pathlib import Path

import numpy as np

from edgepv.core.grid import no_readings, write_slots
from edgepv.core.series import WEATHER_FIELDS, Bools, Floats, Ints, Readings, WeatherRun
from edgepv.core.times import DAY_S, SLOT_S, SLOTS_PER_DAY
from edgepv.history.folder import (
    WEATHER_HEADER,
    stream_power,
    stream_weather,
    weather_rows,
    write_stretches,
)
from edgepv.history.intervals import as_measured
from edgepv.history.table import find_file, write_table

_DAYS_AT_ONCE = 365


@dataclass(frozen=True)
class PowerRows:
    """The number of rows in `power.csv`, and the time that they span."""

    count: int
    first_s: int
    end_s: int


@dataclass(frozen=True)
class _Day:
    """One day's readings by five-minute slot. Ten years take 10 MB in this form."""

    power_w: Floats = field(default_factory=no_readings)
    curtailed: Bools = field(default_factory=lambda: np.zeros(SLOTS_PER_DAY, bool))


def merge_power(
    folder: Path, parts: Iterable[Readings], forgotten_s: Ints, all_columns: bool = False
) -> PowerRows:
    """Add readings to `power.csv`, and take the forgotten slots out of it."""
    there = find_file(folder, "power.csv")
    days: dict[int, _Day] = defaultdict(_Day)  # by their start
    for part in stream_power(there) if there else ():
        _put(days, part)
    for day_s in days.keys() & set(np.unique(forgotten_s // DAY_S * DAY_S).tolist()):
        of_day_s = forgotten_s[(forgotten_s >= day_s) & (forgotten_s < day_s + DAY_S)]
        days[day_s].power_w[(of_day_s - day_s) // SLOT_S] = np.nan
    for part in parts:
        _put(days, part)
    write_stretches(there or folder / "power.csv", lambda: _stretches(days), all_columns)
    spans = [(len(r.time_s), r.time_s[0], r.time_s[-1] + r.step_s) for r in _stretches(days)]
    counts, firsts_s, ends_s = zip(*spans or [(0, 0, 0)], strict=True)
    return PowerRows(sum(counts), firsts_s[0], ends_s[-1])


def _put(days: dict[int, _Day], part: Readings) -> None:
    last_slot_s = part.time_s + part.step_s - SLOT_S
    for day_s in (np.union1d(part.time_s // DAY_S, last_slot_s // DAY_S) * DAY_S).tolist():
        rows = part.between(day_s, day_s + DAY_S + part.step_s - 1)
        day, flags = days[day_s], no_readings()
        write_slots(day.power_w, day_s, rows, rows.power_w)
        given = 0.0 if rows.curtailed is None else rows.curtailed
        write_slots(flags, day_s, rows, np.where(np.isnan(rows.power_w), np.nan, given))
        np.copyto(day.curtailed, flags > 0, where=~np.isnan(flags))


def _stretches(days: Mapping[int, _Day]) -> Iterator[Readings]:
    """Yield the readings in the steps in which they were measured, about a year at a time."""
    years = np.array_split(np.array(sorted(days), np.int64), len(days) // _DAYS_AT_ONCE + 1)
    held_s = np.empty(0, np.int64)
    for number, year_s in enumerate(years, 1):
        days_s = np.union1d(held_s // DAY_S * DAY_S, year_s).tolist()
        slots = _slots(days, days_s).between(held_s[0] if len(held_s) else -np.inf, np.inf)
        if number < len(years) and len(slots.time_s):
            # Equal values at the end wait for the next year, as one long reading may span midnight.
            changes = np.flatnonzero(slots.power_w != slots.power_w[-1])
            held_s = slots.time_s[changes[-1] + 1 if len(changes) else 0 :]
            slots = slots.between(-np.inf, held_s[0])
        yield from as_measured(slots)


def _slots(days: Mapping[int, _Day], days_s: Sequence[int]) -> Readings:
    time_s = np.add.outer(np.array(days_s, np.int64), np.arange(0, DAY_S, SLOT_S)).ravel()
    power_w = np.ravel([days[day_s].power_w for day_s in days_s])
    curtailed = np.ravel([days[day_s].curtailed for day_s in days_s])
    known = ~np.isnan(power_w)
    return Readings(time_s[known], SLOT_S, power_w[known], curtailed[known])


def merge_weather(folder: Path, runs: Iterable[WeatherRun]) -> int:
    """Add runs to `weather.csv`, and return how many runs the file then has.

    `runs` must be ordered by issue time and source.
    """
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

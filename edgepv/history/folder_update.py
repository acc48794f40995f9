"""Bringing a site folder up to date, in little memory.

Each file is replaced whole or not at all, and keeps its name, gzipped or not. Where the folder
and the new data both cover a time, the new data counts.
"""

import heapq
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, groupby
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from edgepv.core.grid import no_readings, write_slots
from edgepv.core.series import WEATHER_FIELDS, Ints, Readings, WeatherRun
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

_DAYS_AT_ONCE = 100
_SLOT = np.dtype([("power_w", np.float64), ("curtailed", np.bool_)])


@dataclass(frozen=True)
class PowerRows:
    """The number of rows in `power.csv`, and the time that they span."""

    count: int
    first_s: int
    end_s: int


class _Days:
    """Readings by day and five-minute slot, in a scratch file. Ten years take 10 MB."""

    def __init__(self, scratch: IO[bytes]) -> None:
        self._scratch = scratch
        self.offsets: dict[int, int] = {}  # in the file, by the day's start

    def read(self, day_s: int) -> NDArray[Any]:
        day = np.zeros(SLOTS_PER_DAY, _SLOT)
        if day_s in self.offsets:
            self._scratch.seek(self.offsets[day_s])
            day[:] = np.frombuffer(self._scratch.read(day.nbytes), _SLOT)
        else:
            day["power_w"] = np.nan
        return day

    def write(self, day_s: int, day: NDArray[Any]) -> None:
        self._scratch.seek(self.offsets.setdefault(day_s, len(self.offsets) * day.nbytes))
        self._scratch.write(day.tobytes())


def merge_power(
    folder: Path, parts: Iterable[Readings], forgotten_s: Ints, all_columns: bool = False
) -> PowerRows:
    """Add readings to `power.csv`, and take the forgotten slots out of it."""
    there = find_file(folder, "power.csv")
    with TemporaryFile(dir=folder) as scratch:  # not in /tmp, which may be in memory
        days = _Days(scratch)
        for part in stream_power(there) if there else ():
            _put(days, part)
        _forget(days, forgotten_s)
        for part in parts:
            _put(days, part)
        write_stretches(there or folder / "power.csv", lambda: _stretches(days), all_columns)
        spans = [(len(r.time_s), r.time_s[0], r.time_s[-1] + r.step_s) for r in _stretches(days)]
    counts, firsts_s, ends_s = zip(*spans or [(0, 0, 0)], strict=True)
    return PowerRows(sum(counts), firsts_s[0], ends_s[-1])


def _put(days: _Days, part: Readings) -> None:
    last_slot_s = part.time_s + part.step_s - SLOT_S
    for day_s in (np.union1d(part.time_s // DAY_S, last_slot_s // DAY_S) * DAY_S).tolist():
        rows = part.between(day_s, day_s + DAY_S + part.step_s - 1)
        day, flags = days.read(day_s), no_readings()
        write_slots(day["power_w"], day_s, rows, rows.power_w)
        given = 0.0 if rows.curtailed is None else rows.curtailed
        write_slots(flags, day_s, rows, np.where(np.isnan(rows.power_w), np.nan, given))
        np.copyto(day["curtailed"], flags > 0, where=~np.isnan(flags))
        days.write(day_s, day)


def _forget(days: _Days, forgotten_s: Ints) -> None:
    for day_s in days.offsets.keys() & set(np.unique(forgotten_s // DAY_S * DAY_S).tolist()):
        of_day_s = forgotten_s[(forgotten_s >= day_s) & (forgotten_s < day_s + DAY_S)]
        day = days.read(day_s)
        day["power_w"][(of_day_s - day_s) // SLOT_S] = np.nan
        days.write(day_s, day)


def _stretches(days: _Days) -> Iterator[Readings]:
    """Yield the readings in the steps in which they were measured, some months at a time."""
    all_days_s = np.array(sorted(days.offsets), np.int64)
    groups = np.array_split(all_days_s, len(all_days_s) // _DAYS_AT_ONCE + 1)
    held_s = np.empty(0, np.int64)
    for number, group_s in enumerate(groups, 1):
        days_s = np.union1d(held_s // DAY_S * DAY_S, group_s).tolist()
        slots = _slots(days, days_s).between(held_s[0] if len(held_s) else -np.inf, np.inf)
        if number < len(groups) and len(slots.time_s):
            # Equal values at the end wait for the next group, as a long reading may span midnight.
            changes = np.flatnonzero(slots.power_w != slots.power_w[-1])
            held_s = slots.time_s[changes[-1] + 1 if len(changes) else 0 :]
            slots = slots.between(-np.inf, held_s[0])
        yield from as_measured(slots)


def _slots(days: _Days, days_s: Sequence[int]) -> Readings:
    time_s = np.add.outer(np.array(days_s, np.int64), np.arange(0, DAY_S, SLOT_S)).ravel()
    slots = np.array([days.read(day_s) for day_s in days_s], _SLOT).ravel()
    known = ~np.isnan(slots["power_w"])
    return Readings(time_s[known], SLOT_S, slots["power_w"][known], slots["curtailed"][known])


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

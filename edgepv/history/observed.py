"""The sky as a satellite saw it: a site folder's `observed.csv`."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgepv.core.errors import InputError
from edgepv.core.series import OBSERVED, WEATHER_FIELDS, Bools, Ints, WeatherRun
from edgepv.core.times import HOUR_S, SLOT_S
from edgepv.history.cells import batches
from edgepv.history.folder import SiteFolder, read_folder, rows_in_order
from edgepv.history.intervals import MAX_STEP_S, grid_step, resample, row_lengths
from edgepv.history.observed_runs import observed_runs
from edgepv.history.table import (
    find_file,
    format_numbers,
    format_times,
    stream_table,
    write_table,
)

# Years of rows are handled in parts, since a gateway exports and restores them.
_CELLS_OF_A_RUN = 200
_ROWS_AT_ONCE = 10_000
_Rows = dict[str, NDArray[Any]]  # columns by name


def read_folder_to_replay(path: Path) -> SiteFolder:
    """Read a site folder for a replay, with the satellite observations among its `runs`."""
    folder = read_folder(path)
    runs = (*folder.runs, *folder_observed(path, folder.site.longitude))
    return replace(folder, runs=tuple(sorted(runs, key=lambda run: run.issue_s)))


def folder_observed(folder: Path, longitude: float) -> list[WeatherRun]:
    """Read the folder's `observed.csv`, which is optional."""
    path = find_file(folder, "observed.csv")
    return read_observed(path, longitude) if path else []


def read_observed(path: Path, longitude: float) -> list[WeatherRun]:
    """Read `observed.csv`. Rows under five minutes are averaged; mixed steps become the finest."""
    columns = _read_rows(path)
    if not len(time_s := columns.pop("time")):
        return []
    length_s = row_lengths(time_s)
    if length_s.max() > MAX_STEP_S:
        raise InputError(
            f"{path}: rows are {length_s.max() / HOUR_S:g} h apart; give them by the hour or finer"
        )
    step_s = grid_step(time_s, length_s)
    origin_s = int(time_s[0]) // SLOT_S * SLOT_S % step_s
    grid_s, _ = resample(time_s, length_s, np.zeros(len(time_s)), step_s, origin_s)
    fields = {}
    for name, values in columns.items():
        scale = step_s / length_s if name == "precip_mm" else 1
        known_s, means = resample(time_s, length_s, values * scale, step_s, origin_s)
        if len(known_s):
            fields[name] = np.full(len(grid_s), np.nan)
            fields[name][np.searchsorted(grid_s, known_s)] = means
    return observed_runs(grid_s, step_s, fields, longitude)


def _read_rows(path: Path) -> _Rows:
    parts = []
    for table in stream_table(path, ("time", "ghi_w_m2"), ["time"], numbers=WEATHER_FIELDS):
        rows = rows_in_order(table, np.arange(len(table.lines)))
        parts.append(_picked({**table.times, **table.numbers}, rows))
    return _joined(parts)


def merge_observed(folder: Path, runs: Iterable[WeatherRun]) -> int:
    """Add the observed runs to `observed.csv`. Return its number of rows, or 0 if none was added.

    Where rows cover the same time, a later run replaces an earlier one, and any run replaces the
    file's own rows.
    """
    each_run: Iterable[_Rows] = (
        {"time": run.time_s, "end": run.time_s + run.step_s, **run.fields}
        for run in runs
        if run.source == OBSERVED
    )
    rows = _joined([_joined(batch) for batch in batches(each_run, _CELLS_OF_A_RUN)])
    if not rows:
        return 0
    if there := find_file(folder, "observed.csv"):
        old = _read_rows(there)
        rows = _joined([_picked(old, ~_is_covered(old["time"], rows)), rows])
    _, from_the_end = np.unique(rows["time"][::-1], return_index=True)
    kept = len(rows["time"]) - 1 - from_the_end
    names = [name for name in WEATHER_FIELDS if name in rows]
    lines = (
        line
        for part in np.array_split(kept, len(kept) // _ROWS_AT_ONCE + 1)
        for line in zip(
            format_times(rows["time"][part]),
            *(format_numbers(rows[name][part]) for name in names),
            strict=True,
        )
    )
    write_table(there or folder / "observed.csv", ["time", *names], lines)
    return len(kept)


def _is_covered(time_s: Ints, rows: _Rows) -> Bools:
    order = np.argsort(rows["time"])
    reach_s = np.r_[0, np.maximum.accumulate(rows["end"][order])]
    covered: Bools = time_s < reach_s[np.searchsorted(rows["time"][order], time_s, side="right")]
    return covered


def _picked(columns: _Rows, rows: Ints | Bools) -> _Rows:
    return {name: values[rows] for name, values in columns.items()}


def _joined(parts: Sequence[_Rows]) -> _Rows:
    """Concatenate the parts, with NaN where a part lacks a column."""
    return {
        name: np.concatenate([each.get(name, np.full(len(each["time"]), np.nan)) for each in parts])
        for name in dict.fromkeys(name for each in parts for name in each)
    }

"""The sky as a satellite saw it: a site folder's `observed.csv`."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from edgepv.core.errors import InputError
from edgepv.core.series import OBSERVED, WEATHER_FIELDS, Ints, WeatherRun
from edgepv.core.times import HOUR_S, SLOT_S
from edgepv.history.folder import SiteFolder, read_folder, rows_in_order
from edgepv.history.intervals import MAX_STEP_S, grid_step, resample, row_lengths
from edgepv.history.observed_runs import observed_runs
from edgepv.history.table import (
    Table,
    find_file,
    format_numbers,
    format_times,
    read_table,
    write_table,
)


def read_folder_to_replay(path: Path) -> SiteFolder:
    """Read a site folder with all that a forecaster is told: its `runs` include observed ones."""
    folder = read_folder(path)
    runs = (*folder.runs, *folder_observed(path, folder.site.longitude))
    return replace(folder, runs=tuple(sorted(runs, key=lambda run: run.issue_s)))


def folder_observed(folder: Path, longitude: float) -> list[WeatherRun]:
    """Read the folder's `observed.csv`, which is optional."""
    path = find_file(folder, "observed.csv")
    return read_observed(path, longitude) if path else []


def read_observed(path: Path, longitude: float) -> list[WeatherRun]:
    """Rows finer than five minutes are averaged, and mixed steps come back in the finest."""
    table, rows = _read_rows(path)
    if not len(rows):
        return []
    time_s = table.times["time"][rows]
    length_s = row_lengths(time_s)
    if length_s.max() > MAX_STEP_S:
        raise InputError(
            f"{path}: rows are {length_s.max() / HOUR_S:g} h apart; give them by the hour or finer"
        )
    step_s = grid_step(time_s, length_s)
    origin_s = int(time_s[0]) // SLOT_S * SLOT_S % step_s
    grid_s, _ = resample(time_s, length_s, np.zeros(len(time_s)), step_s, origin_s)
    fields = {}
    for name, values in table.numbers.items():
        scale = step_s / length_s if name == "precip_mm" else 1
        known_s, means = resample(time_s, length_s, values[rows] * scale, step_s, origin_s)
        if len(known_s):
            fields[name] = np.full(len(grid_s), np.nan)
            fields[name][np.searchsorted(grid_s, known_s)] = means
    return observed_runs(grid_s, step_s, fields, longitude)


def _read_rows(path: Path) -> tuple[Table, Ints]:
    table = read_table(path, ("time", "ghi_w_m2"), ["time"], numbers=WEATHER_FIELDS)
    return table, rows_in_order(table, np.arange(len(table.lines)))


def merge_observed(folder: Path, runs: Iterable[WeatherRun]) -> int:
    """Add the observed ones among `runs` to `observed.csv`, and count its rows if it has changed.

    Where rows cover the same time, those of the later run count, and the file's count least.
    """
    there, new = find_file(folder, "observed.csv"), [r for r in runs if r.source == OBSERVED]
    if not new:
        return 0
    time_s, fields = np.empty(0, np.int64), {}
    if there:
        table, rows = _read_rows(there)
        time_s, fields = table.times["time"][rows], {n: v[rows] for n, v in table.numbers.items()}
        new_s = np.concatenate([_slots_s(run) for run in new])
        kept = ~np.isin(time_s // SLOT_S * SLOT_S, new_s)
        time_s, fields = time_s[kept], {name: values[kept] for name, values in fields.items()}
    parts = [*((run.time_s, run.fields) for run in reversed(new)), (time_s, fields)]
    time_s, rows = np.unique(np.concatenate([each_s for each_s, _ in parts]), return_index=True)
    columns = {"time": format_times(time_s)}
    for name in (name for name in WEATHER_FIELDS if any(name in each for _, each in parts)):
        values = [each.get(name, np.full(len(each_s), np.nan)) for each_s, each in parts]
        columns[name] = format_numbers(np.concatenate(values)[rows])
    write_table(
        there or folder / "observed.csv", list(columns), zip(*columns.values(), strict=True)
    )
    return len(time_s)


def _slots_s(run: WeatherRun) -> Ints:
    return np.add.outer(run.time_s, np.arange(0, run.step_s, SLOT_S)).ravel()

"""Site folders: `site.toml`, `power.csv` and `weather.csv`."""

import difflib
import itertools
import logging
import statistics
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from edgepv.config import Config, load_config
from edgepv.core.errors import InputError
from edgepv.core.series import WEATHER_FIELDS, Floats, Ints, Readings, WeatherRun
from edgepv.core.site import Site
from edgepv.core.times import HOUR_S, SLOT_S, format_time
from edgepv.disk.files import write_atomically
from edgepv.history.cells import as_spreadsheet_text
from edgepv.history.intervals import MAX_STEP_S, grid_step, joined, resample, row_lengths
from edgepv.history.table import (
    Table,
    find_file,
    format_numbers,
    format_times,
    read_table,
    stream_table,
    write_table,
)

log = logging.getLogger(__name__)

POWER_HEADER = ("time", "power_w", "curtailed", "step_s")
WEATHER_HEADER = ("issue_time", "time", "source", *WEATHER_FIELDS)

_POWER_COLUMNS = ("time", "power_w"), ("time",), (), ("power_w", "curtailed", "step_s")
_WEATHER_TIMES = ("issue_time", "time")
_ROWS_AT_ONCE = 10_000


@dataclass(frozen=True, eq=False)
class SiteFolder:
    config: Config
    site: Site
    readings: Readings
    runs: tuple[WeatherRun, ...]  # by issue time


def read_folder(path: Path) -> SiteFolder:
    config = load_config(require_file(path, "site.toml"))
    weather = find_file(path, "weather.csv")
    readings = read_power(require_file(path, "power.csv"))
    return SiteFolder(config, config.site, readings, read_weather(weather) if weather else ())


def require_file(folder: Path, name: str) -> Path:
    found = find_file(folder, name)
    if found is None:
        raise InputError(f"{folder}: no {name}; a site folder holds site.toml and power.csv")
    return found


def read_power(path: Path) -> Readings:
    """Read `power.csv`. Rows under five minutes are averaged, and mixed steps become the finest."""
    parts = list(stream_power(path))
    if not parts:
        raise InputError(f"{path}: there are no readings below the header")
    if not any(len(part.time_s) for part in parts):
        raise InputError(f"{path}: the readings cover less than five minutes")
    return joined([part for part in parts if len(part.time_s)])


def stream_power(path: Path) -> Iterator[Readings]:
    """Read `power.csv` in parts, oldest first. A file with no readings yields nothing."""
    for table in stream_table(path, *_POWER_COLUMNS):
        if not np.isnan(table.numbers["power_w"]).all():
            yield _readings_from(table)


def _readings_from(table: Table) -> Readings:
    path, rows = table.path, rows_in_order(table, np.arange(len(table.lines)))
    time_s, power_w = table.times["time"][rows], table.numbers["power_w"][rows]
    length_s = row_lengths(time_s)
    if "step_s" in table.numbers:
        given_s = table.numbers["step_s"][rows]
        for at in np.flatnonzero((given_s < 1) | (given_s > MAX_STEP_S))[:1]:
            raise table.error(rows[at], f"step_s must be from 1 to {MAX_STEP_S} seconds")
        length_s = np.where(np.isnan(given_s), length_s, given_s).astype(np.int64)
        length_s[:-1] = np.minimum(length_s[:-1], np.diff(time_s))
    if length_s.max() > MAX_STEP_S:
        raise InputError(
            f"{path}: rows are {length_s.max() / HOUR_S:g} h apart; give power by the hour or finer"
        )
    step_s = grid_step(time_s, length_s)
    curtailed = None
    if "curtailed" in table.numbers:
        flags = np.where(np.isnan(power_w), np.nan, table.numbers["curtailed"][rows] > 0)
        curtailed = resample(time_s, length_s, flags, step_s)[1] > 0
    time_s, power_w = resample(time_s, length_s, power_w, step_s)
    return Readings(time_s, step_s, power_w, curtailed)


def rows_in_order(table: Table, rows: Ints) -> Ints:
    """Sort the rows by `time` and drop repeats. Raise an error if a repeat has another value."""
    time_s = table.times["time"]
    rows = rows[np.argsort(time_s[rows], kind="stable")]
    repeats = np.flatnonzero(np.diff(time_s[rows]) == 0)
    if not len(repeats):
        return rows
    for values in table.numbers.values():
        same = np.isclose(values[rows[repeats]], values[rows[repeats + 1]], equal_nan=True)
        for at in repeats[~same][:1]:
            raise table.error(
                rows[at + 1],
                f"{format_time(time_s[rows[at]])} has another value on line "
                f"{table.lines[rows[at]]}; remove one, and check that the times are UTC",
            )
    return np.delete(rows, repeats + 1)


def read_weather(path: Path) -> tuple[WeatherRun, ...]:
    return tuple(stream_weather(path))


def stream_weather(path: Path) -> Iterator[WeatherRun]:
    """Yield the runs of `weather.csv` by issue time and source, holding only a few in memory."""
    spellings: dict[str, str] = {}
    tables = stream_table(path, _WEATHER_TIMES, _WEATHER_TIMES, ["source"], WEATHER_FIELDS)
    for number, table in enumerate(tables):
        if not number:
            _check_weather_columns(table)
        yield from runs_from(table, range(len(table.lines)), spellings)


def read_weather_table(path: Path, texts: Sequence[str] = ()) -> Table:
    """Read a weather file as a table. `texts` are further required columns, such as `site`."""
    required = (*_WEATHER_TIMES, *texts)
    table = read_table(path, required, _WEATHER_TIMES, ("source", *texts), WEATHER_FIELDS)
    _check_weather_columns(table)
    return table


def _check_weather_columns(table: Table) -> None:
    path = table.path
    unused = [field for field in WEATHER_FIELDS if field not in table.numbers]
    if not table.numbers:
        raise InputError(f"{path}: no weather column; add any of {', '.join(unused)}")
    for name in (name for name in table.header[:100] if name not in WEATHER_FIELDS):
        for near in difflib.get_close_matches(name[:40].lower(), unused, n=1, cutoff=0.7):
            log.warning("%s: column %r is not used; did you mean %r?", path, name[:40], near)


def runs_from(
    table: Table, rows: Iterable[int], spellings: dict[str, str] | None = None
) -> tuple[WeatherRun, ...]:
    """Return one run for each source and issue time among these rows of a weather table.

    `spellings` remembers how each source was first written, from one part of a file to the next.
    """
    sources = table.texts.get("source")
    issues_s, time_s = table.times["issue_time"], table.times["time"]
    groups = defaultdict(list)
    spellings = {} if spellings is None else spellings
    for row in rows:
        source = sources[row].removeprefix("'") if sources else ""
        source = spellings.setdefault(source.lower(), source)
        groups[issues_s.item(row), source or "weather"].append(row)
    ordered = {key: rows_in_order(table, np.array(groups[key])) for key in sorted(groups)}
    own_step_s = {key: int(np.gcd.reduce(np.diff(time_s[run]))) for key, run in ordered.items()}
    steps_s: dict[str, list[int]] = defaultdict(list)
    for (_, source), step_s in own_step_s.items():
        steps_s[source] += [step_s] if 0 < step_s <= MAX_STEP_S else []
    usual_s = {source: statistics.mode(steps or [HOUR_S]) for source, steps in steps_s.items()}
    runs = []
    for (issue_s, source), run in ordered.items():
        step_s = own_step_s[issue_s, source]
        # One or two rows do not show the step reliably, so the source's usual step is used too.
        if len(run) < 3 or step_s > MAX_STEP_S:
            step_s = int(np.gcd(step_s, usual_s[source]))
        fields = {name: values[run] for name, values in table.numbers.items()}
        fields = {name: values for name, values in fields.items() if not np.isnan(values).all()}
        runs.append(_on_grid(WeatherRun(source, issue_s, time_s[run], step_s, fields)))
    return tuple(run for run in runs if run.fields and len(run.time_s))


def _on_grid(run: WeatherRun) -> WeatherRun:
    if not (run.step_s % SLOT_S or run.time_s[0] % SLOT_S):
        return run
    length_s = np.minimum(row_lengths(run.time_s), MAX_STEP_S)
    time_s, _ = resample(run.time_s, length_s, np.zeros(len(length_s)), SLOT_S)
    fields = {}
    for name, values in run.fields.items():
        scale = SLOT_S / length_s if name == "precip_mm" else 1
        known_s, means = resample(run.time_s, length_s, values * scale, SLOT_S)
        fields[name] = np.full(len(time_s), np.nan)
        fields[name][np.searchsorted(time_s, known_s)] = means
    return WeatherRun(run.source, run.issue_s, time_s, SLOT_S, fields)


def write_folder(
    path: Path, site_toml: str, readings: Readings, runs: Sequence[WeatherRun]
) -> None:
    """Write a site folder. Existing files are replaced, and stay gzipped if they were."""
    path.mkdir(parents=True, exist_ok=True)
    write_atomically(find_file(path, "site.toml") or path / "site.toml", site_toml.encode())
    write_power(find_file(path, "power.csv") or path / "power.csv", readings)
    weather = find_file(path, "weather.csv")
    if runs or weather:
        write_weather(weather or path / "weather.csv", runs)


def write_power(path: Path, readings: Readings) -> None:
    write_stretches(path, lambda: [readings])


def write_stretches(
    path: Path, stretches: Callable[[], Iterable[Readings]], all_columns: bool = False
) -> None:
    """Write `power.csv` from readings that follow each other in time, and may differ in step.

    `stretches` is called twice, since the header depends on all of them. A file to which rows will
    be appended needs `all_columns`, whether or not it uses them yet.
    """
    steps_s, is_throttled, is_misleading = set(), all_columns, all_columns
    for part in _in_parts(stretches()):
        steps_s.add(part.step_s)
        is_throttled |= part.curtailed is not None and bool(part.curtailed.any())
        # Without `step_s`, a reader takes a row's length from the spacing.
        is_misleading |= bool(np.any(row_lengths(part.time_s) != part.step_s))
    header = ["time", "power_w"]
    header += ["curtailed"] * is_throttled + ["step_s"] * (len(steps_s) > 1 or is_misleading)
    rows = (row for part in _in_parts(stretches()) for row in power_rows(part, header))
    write_table(path, header, rows)


def _in_parts(stretches: Iterable[Readings]) -> Iterator[Readings]:
    for each in (each for each in stretches if len(each.time_s)):
        for time_s in np.array_split(each.time_s, -(-len(each.time_s) // _ROWS_AT_ONCE)):
            yield each.between(time_s[0], time_s[-1] + each.step_s)


def power_rows(readings: Readings, header: Sequence[str]) -> Iterator[Sequence[str]]:
    """Return the rows of `power.csv`, with the columns that `header` names."""
    count = len(readings.time_s)
    flags = np.zeros(count, bool) if readings.curtailed is None else readings.curtailed
    columns = {
        "time": format_times(readings.time_s),
        "power_w": format_numbers(readings.power_w),
        "curtailed": np.where(flags, "1", "0").tolist(),
        "step_s": [str(readings.step_s)] * count,
    }
    return zip(*(columns[name] for name in header), strict=True)


def write_weather(path: Path, runs: Sequence[WeatherRun]) -> None:
    names = weather_columns(runs)
    write_table(path, ["issue_time", "time", "source", *names], weather_rows(runs, names))


def weather_columns(runs: Iterable[WeatherRun]) -> list[str]:
    used = {name for run in runs for name in run.fields}
    return [name for name in WEATHER_FIELDS if name in used] or ["cloud_cover_pct"]


def weather_rows(runs: Iterable[WeatherRun], names: Collection[str]) -> Iterator[Sequence[str]]:
    """Yield the rows of `weather.csv`: `issue_time`, `time`, `source` and the named fields."""
    for run in sorted(runs, key=lambda run: (run.issue_s, run.source)):
        absent: Floats = np.full(len(run.time_s), np.nan)
        source = as_spreadsheet_text(run.source)
        issue = format_time(run.issue_s)
        yield from zip(
            itertools.repeat(issue),
            format_times(run.time_s),
            itertools.repeat(source),
            *(format_numbers(run.fields.get(name, absent)) for name in names),
        )
        if np.gcd.reduce(np.diff(run.time_s)) > run.step_s:  # an empty row shows the true step
            yield issue, format_time(run.time_s[-1] + run.step_s), source, *[""] * len(names)

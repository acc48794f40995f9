"""Fleet folders: `sites.csv`, a wide `power.csv` and, optionally, `weather.csv`."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, replace
from pathlib import Path

import numpy as np

from edgepv.config.tables import suggest
from edgepv.core.errors import InputError
from edgepv.core.series import WeatherRun
from edgepv.core.site import Array, Site, parse_azimuth
from edgepv.core.times import HOUR_S, SLOT_S, floor_to, format_date
from edgepv.history.cells import is_missing
from edgepv.history.folder import (
    read_weather_table,
    rows_in_order,
    runs_from,
    weather_columns,
    weather_rows,
)
from edgepv.history.intervals import grid_step, resample, row_lengths
from edgepv.history.table import (
    Table,
    find_file,
    format_numbers,
    format_times,
    read_table,
    write_table,
)
from edgepv_training.fleet.data.fleet import (
    MAX_READINGS,
    MAX_SITES,
    RESERVED_NAMES,
    Fleet,
    Member,
    Singles,
)
from edgepv_training.fleet.data.site_folders import fleet_of, read_sites, site_paths

log = logging.getLogger(__name__)

FILLED = "filled.csv"

_SITE_COLUMNS = ("site", "latitude", "longitude", "capacity_w", "tilt", "azimuth", "timezone")


def read_fleet(path: Path, weather: bool = False, power: Path | None = None) -> Fleet:
    """Read a fleet folder, a folder of site folders, or one site folder.

    The weather is by far the largest file, so it is read only if asked for. Values that `fleet
    fill` added become gaps again, because they came from later readings and from other sites.
    """
    if not find_file(path, "sites.csv") and (paths := site_paths(path)):
        if power:
            raise InputError(f"--power is for a fleet folder, and {path} has no sites.csv")
        return fleet_of(list(read_sites(paths, weather)))
    members, simulated = read_members(_require(path, "sites.csv"))
    fleet = Fleet(members, *_read_power(power or _require(path, "power.csv"), members))
    fleet = replace(fleet, simulated=simulated)
    if marks := find_file(path, FILLED):
        _unfill(fleet, marks)
    _warn_of_units(fleet, path)
    found = find_file(path, "weather.csv") if weather else None
    return replace(fleet, runs=_read_runs(found, fleet.names)) if found else fleet


def read_members(path: Path) -> tuple[tuple[Member, ...], bool]:
    """Read `sites.csv`. Return the sites, and whether they are simulated."""
    numbers = ("latitude", "longitude", "capacity_w", "tilt", "simulated")
    table = read_table(path, ("site", "capacity_w"), (), ("site", "azimuth", "timezone"), numbers)
    if not 0 < len(table.lines) <= MAX_SITES:
        raise InputError(f"{path}: a fleet has 1 to {MAX_SITES:,} sites, a row for each")
    for name in table.header[:100]:
        if name not in _SITE_COLUMNS and name.lower()[:3] in ("lat", "lon", "lng"):
            raise InputError(
                f"{path}: column {name[:40]!r}; {suggest(name.lower(), _SITE_COLUMNS)}"
            )
    members: dict[str, Member] = {}
    for row in range(len(table.lines)):
        try:
            member = _member(table, row)
        except InputError as error:
            raise table.error(row, str(error)) from None
        if members.setdefault(_spelling(member.name), member) != member:
            raise table.error(row, f"site {member.name!r} is listed twice; give each its own name")
    return tuple(members.values()), bool(np.any(table.numbers.get("simulated", 0.0) > 0))


def write_fleet(path: Path, fleet: Fleet) -> None:
    """Write a fleet folder. Existing files are replaced, and stay gzipped if they were."""
    path.mkdir(parents=True, exist_ok=True)

    def file(name: str) -> Path:
        return find_file(path, name) or path / name

    mark = ["1"] * fleet.simulated
    rows = ([*map(_cell, astuple(member)), *mark] for member in fleet.members)
    write_table(file("sites.csv"), [*_SITE_COLUMNS, *["simulated"] * fleet.simulated], rows)
    write_wide(file("power.csv"), fleet, fleet.power_w)
    if fleet.runs:
        names = weather_columns(run for runs in fleet.runs.values() for run in runs)
        rows = (
            [site, *row] for site in fleet.runs for row in weather_rows(fleet.runs[site], names)
        )
        write_table(file("weather.csv"), ["site", "issue_time", "time", "source", *names], rows)


def write_wide(path: Path, fleet: Fleet, values: Singles) -> None:
    """Write a CSV with a column for each site. Times with no value at all are left out."""

    def rows() -> Iterator[list[str]]:
        for slot, stamp in enumerate(format_times(fleet.time_s)):
            if not np.isnan(values[:, slot]).all():
                # The shortest text that reads back as the same single-precision number.
                cells = values[:, slot].astype(str).tolist()
                yield [stamp, *("" if c == "nan" else c.removesuffix(".0") for c in cells)]

    write_table(path, ["time", *fleet.names], rows())


def _cell(value: str | float | None) -> str:
    if isinstance(value, str):
        return value
    return format_numbers(np.array([value], dtype=float), 6)[0]


def _require(folder: Path, name: str) -> Path:
    found = find_file(folder, name)
    if found is None:
        raise InputError(
            f"{folder}: no {name}; a fleet is sites.csv and power.csv, or a folder of site folders"
        )
    return found


def _member(table: Table, row: int) -> Member:
    def number(column: str) -> float | None:
        value = float(table.numbers[column][row]) if column in table.numbers else math.nan
        return None if math.isnan(value) else value

    def text(column: str) -> str | None:
        cell = table.texts[column][row] if column in table.texts else ""
        return None if is_missing(cell) else cell

    name, capacity_w, facing = table.texts["site"][row], number("capacity_w"), text("azimuth")
    latitude, longitude = number("latitude"), number("longitude")
    if name.lower() in RESERVED_NAMES:
        raise InputError(f"no site can be named {name!r}; leave the sum out, or rename the site")
    if capacity_w is None or not 10 <= capacity_w <= 1e10:
        raise InputError("capacity_w must be the rated power in W, such as 4500")
    if (latitude is None) != (longitude is None):
        raise InputError("give both latitude and longitude, or leave both empty")
    azimuth = None if facing is None else parse_azimuth(facing.replace(",", ".").rstrip("°"))
    array = Array(capacity_w / 1000, number("tilt"), azimuth)
    site = Site(name, latitude or 0, longitude or 0, text("timezone") or "UTC", (array,))
    return Member(name, latitude, longitude, capacity_w, array.tilt, azimuth, site.timezone)


def _read_power(path: Path, members: Sequence[Member]) -> tuple[int, int, Singles]:
    names = [member.name for member in members]
    table = _read_wide(path, names)
    columns = _match_columns(table, names)
    if all(np.isnan(table.numbers[column]).all() for column in columns.values()):
        raise InputError(f"{path}: there are no readings below the header")
    rows = rows_in_order(table, np.arange(len(table.lines)))
    time_s = table.times["time"][rows]
    length_s = row_lengths(time_s)
    if length_s.max() > HOUR_S:
        raise InputError(f"{path}: rows are over an hour apart; give power by the hour or finer")
    step_s = math.gcd(grid_step(time_s, length_s), HOUR_S)
    start_s = floor_to(int(time_s[0]), SLOT_S)
    slots = -(-int(time_s[-1] + length_s[-1] - start_s) // step_s)
    if slots * len(members) > MAX_READINGS:
        span = f"{format_date(start_s)} to {format_date(time_s[-1])}"
        raise InputError(f"{path}: {span} is over {MAX_READINGS:,} readings; give a shorter period")
    on_grid = bool((length_s == step_s).all()) and not np.any((time_s - start_s) % step_s)
    power_w = np.full((len(members), slots), np.nan, dtype=np.float32)
    for row, column in columns.items():
        known_s, values = time_s, table.numbers[column][rows]
        if not on_grid:
            known_s, values = resample(time_s, length_s, values, step_s)
        power_w[row, (known_s - start_s) // step_s] = values
    return start_s, step_s, power_w


def _unfill(fleet: Fleet, path: Path) -> None:
    """Turn the filled values back into gaps, unless a real reading has since replaced them."""
    table = _read_wide(path, fleet.names)
    slots = (table.times["time"] - fleet.start_s) // fleet.step_s
    inside = np.flatnonzero((slots >= 0) & (slots < fleet.slots))
    for name, power_w in zip(map(_spelling, fleet.names), fleet.power_w, strict=True):
        if name in table.numbers:
            same = np.isclose(power_w[slots[inside]], table.numbers[name][inside], 1e-6, 0)
            power_w[slots[inside[same]]] = np.nan


def _read_wide(path: Path, names: Sequence[str]) -> Table:
    return read_table(path, ["time"], ["time"], numbers={_spelling(name) for name in names})


def _spelling(name: str) -> str:
    """Return a site's name as `read_table` spells the name of its column."""
    return name.lower().replace("-", "_")


def _match_columns(table: Table, names: Sequence[str]) -> dict[int, str]:
    """Return each site's column by its row in `sites.csv`, in any letter case."""
    columns = {row: _spelling(n) for row, n in enumerate(names) if _spelling(n) in table.numbers}
    strangers = [c[:40] for c in table.header if c and c != "time" and c not in table.numbers]
    if not columns:
        raise InputError(
            f"{table.path}: no column is named after a site; the header is time,{names[0]},..."
        )
    if strangers:
        log.warning("%s: left out, since not in sites.csv: %s", table.path, some_of(strangers))
    if absent := [name for row, name in enumerate(names) if row not in columns]:
        log.warning("%s: no column for %s", table.path, some_of(absent))
    return columns


def some_of(names: Sequence[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")


def _warn_of_units(fleet: Fleet, path: Path) -> None:
    power_w, capacity_w = fleet.power_w, fleet.capacity_w[:, None]
    far_above = (power_w > 3 * capacity_w).sum(axis=1) > 0.05 * np.isfinite(power_w).sum(axis=1)
    far_below = (power_w > 0).any(axis=1) & ~(power_w > 0.003 * capacity_w).any(axis=1)
    if odd := [fleet.names[row] for row in np.flatnonzero(far_above | far_below)]:
        log.warning("%s: power and capacity_w are not both in W for %s", path, some_of(odd))


def _read_runs(path: Path, names: Sequence[str]) -> Mapping[str, tuple[WeatherRun, ...]]:
    table = read_weather_table(path, ["site"])
    rows = defaultdict(list)
    for row, site in enumerate(table.texts["site"]):
        rows[site.casefold()].append(row)
    runs = {n: runs_from(table, rows.pop(n.casefold())) for n in names if n.casefold() in rows}
    if rows:
        log.warning(
            "%s: left out, since not in sites.csv: %s", path, some_of([s[:40] for s in rows])
        )
    return runs

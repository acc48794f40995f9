"""Past forecasts from Open-Meteo's previous runs, each dated by when it was certainly known."""

import re
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from edgepv.config.weather import WeatherConfig, default_models
from edgepv.config.weather_models import COARSE_ECMWF, ECMWF
from edgepv.core.series import Bools, Floats, Ints, Readings, WeatherRun
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, HOUR_S, floor_to, format_date, parse_time
from edgepv.history.store import FOR_EVER_S
from edgepv.weather.archive_pages import DAYS_BEFORE, FIELDS, Page, Pages
from edgepv.weather.client import expecting_json, source_name
from edgepv.weather.plausible import checked_hours, run_of
from edgepv.weather.provider import ServiceError
from edgepv.weather.services.open_meteo import label

BLOCK_S = 6 * HOUR_S
# `_previous_dayN` comes from a run that began N days before or earlier, and such a run is
# published up to this much later.
PUBLISHING_S = 6 * HOUR_S
# The archive answers for earlier days with nulls, and those answers still use up the quota.
_BEGINS_S, _JMA_BEGINS_S = parse_time("2024-01-01"), parse_time("2018-01-01")
# ECMWF's 9 km model is available from this day on. For earlier days the 25 km model is used.
_ECMWF_BEGINS_S = parse_time("2025-10-01")
# The fetch goes back in time. It stops asking for a model after this long without data, because the
# model began later or does not cover the site.
_GIVE_UP_S = 28 * DAY_S
# This is some weeks of four models. Three years at once would take 200 MiB.
_VALUES_AT_ONCE = 400_000

# A function that returns the known runs that were issued between two times.
KnownRuns = Callable[[int, int], Iterable[WeatherRun]]

_ALLOWED = re.compile(r"allowed range from (\d{4}-\d\d-\d\d) to (\d{4}-\d\d-\d\d)")


def archive_config(configs: Sequence[WeatherConfig]) -> WeatherConfig | None:
    """Return the first `[[weather]]` table that uses Open-Meteo, if there is one."""
    return next((config for config in configs if config.provider == "open-meteo"), None)


def add_archive(
    site: Site,
    config: WeatherConfig,
    readings: Readings,
    known: Sequence[WeatherRun],
    announce: Callable[[str], None],
    pages: Path | None = None,
) -> list[WeatherRun]:
    """Fetch past forecasts for the days that have readings but no forecast in `known`.

    A returned run replaces any run in `known` that has the same source and issue time.
    """
    added: dict[tuple[int, str], WeatherRun] = {}

    def issued(start_s: int, end_s: int) -> Iterator[WeatherRun]:
        return (run for run in (*known, *added.values()) if start_s < run.issue_s <= end_s)

    for part in archive_in_parts(site, config, readings, issued, announce, pages):
        added |= {(run.issue_s, run.source): run for run in part}
    return [added[key] for key in sorted(added)]


def archive_in_parts(
    site: Site,
    config: WeatherConfig,
    readings: Readings,
    known: KnownRuns,
    announce: Callable[[str], None],
    pages: Path | None = None,
) -> Iterator[list[WeatherRun]]:
    """Fetch the same runs as `add_archive`, some weeks at a time.

    The caller must add each part to `known` before taking the next. Replies are saved in the folder
    `pages` and not requested again, so an interrupted fetch can be repeated cheaply.
    """
    now_s = int(time.time())
    archive = Pages(site, config, now_s, pages)
    days_s = np.unique(readings.time_s // DAY_S) * DAY_S
    days_s = days_s[days_s < floor_to(now_s, DAY_S)]
    eras_s = _eras_s(site, config)
    models = tuple(eras_s)
    told = _days_told(known, days_s)
    missing_s = {m: _days_without(days_s, eras_s[m], told[_source(m)]) for m in models}
    tables: dict[str, list[Floats]] = defaultdict(list)
    empty_s = dict.fromkeys(models, 0)
    # The newest days come first, because they are the most useful if the quota runs out.
    while len(days_s := np.unique(np.concatenate(list(missing_s.values())))):
        start_s, end_s = archive.last_page(days_s)
        asked = tuple(
            model
            for model, era_s in eras_s.items()
            if empty_s[model] < _GIVE_UP_S and era_s.start < end_s and start_s < era_s.stop
        )
        if not archive.affords(asked, start_s, end_s):
            last = format_date(end_s)
            announce(f"the hour's quota is spent; repeat this later to fetch the days up to {last}")
            break
        announce(f"weather archive: {format_date(start_s)} to {format_date(end_s - 1)}")
        try:
            with expecting_json():
                page = archive.get(asked, start_s, end_s)
                found = {model: _table(site, page, model, start_s, end_s) for model in asked}
        except ServiceError as error:
            if _is_allowed(days_s, error).all():
                raise ServiceError(f"Open-Meteo's archive: {error}", error.status) from None
            missing_s = {m: each[_is_allowed(each, error)] for m, each in missing_s.items()}
            continue
        for model, table in found.items():
            tables[model].append(table)
            empty_s[model] = 0 if table.size else empty_s[model] + end_s - start_s
            before_s = start_s if empty_s[model] < _GIVE_UP_S else 0
            missing_s[model] = missing_s[model][missing_s[model] < before_s]
        if sum(table.size for each in tables.values() for table in each) >= _VALUES_AT_ONCE:
            yield _take_runs(tables, known)
    yield _take_runs(tables, known)


def _take_runs(tables: dict[str, list[Floats]], known: KnownRuns) -> list[WeatherRun]:
    """Empty `tables`, and return the runs in them that are not known yet."""
    runs = [run for model in list(tables) for run in _runs(model, np.hstack(tables.pop(model)))]
    if not runs:
        return []
    runs.sort(key=lambda run: (run.issue_s, run.source))
    return _not_yet_known(runs, known(runs[0].issue_s - DAY_S, runs[-1].issue_s + DAY_S))


def _source(model: str) -> str:
    return source_name("open-meteo", label(model))


def _eras_s(site: Site, config: WeatherConfig) -> dict[str, range]:
    """Return the models to ask for, each with the times for which it is asked."""
    models = config.models or default_models(site, config, [config])
    eras_s = {
        model: range(_JMA_BEGINS_S if model.startswith("jma_") else _BEGINS_S, FOR_EVER_S)
        for model in models
    }
    if not config.models:
        eras_s[COARSE_ECMWF] = range(_BEGINS_S, _ECMWF_BEGINS_S)
        if ECMWF in models:
            eras_s[ECMWF] = range(_ECMWF_BEGINS_S, FOR_EVER_S)
    return eras_s


def _days_told(known: KnownRuns, days_s: Ints) -> dict[str, set[int]]:
    """Return the day numbers that each source has already forecast, in and around `days_s`."""
    told: dict[str, set[int]] = defaultdict(set)
    for run in known(days_s[0] - 8 * DAY_S, days_s[-1] + 2 * DAY_S) if len(days_s) else ():
        told[run.source].update((run.time_s // DAY_S).tolist())
    return told


def _days_without(days_s: Ints, era_s: range, told: set[int]) -> Ints:
    is_in_era = (days_s >= era_s.start) & (days_s < era_s.stop)
    return days_s[is_in_era & ~np.isin(days_s // DAY_S, list(told))]


def _is_allowed(days_s: Ints, error: ServiceError) -> Bools:
    if span := _ALLOWED.search(str(error)):
        return (days_s >= parse_time(span[1])) & (days_s < parse_time(span[2]))
    return np.ones(len(days_s), dtype=bool)


def _table(site: Site, page: Page, model: str, start_s: int, end_s: int) -> Floats:
    """Return a column for each known hour and lead time: its issue time, its time and `FIELDS`."""
    hours_s = np.arange(start_s, end_s, HOUR_S)
    absent, parts = np.full(len(hours_s), np.nan), []
    for days in DAYS_BEFORE:
        values, known, _ = checked_hours(page[days].get(label(model), {}), site, hours_s)
        issue_s = (hours_s // BLOCK_S + 1) * BLOCK_S - days * DAY_S + PUBLISHING_S
        rows = [issue_s, hours_s, *(values.get(name, absent) for name in FIELDS)]
        parts.append(np.array(rows)[:, known])
    return np.hstack(parts)


def _runs(model: str, table: Floats) -> Iterator[WeatherRun]:
    table = table[:, np.lexsort((table[1], table[0]))]
    starts = np.flatnonzero(np.diff(table[0], prepend=0))
    for issue_s, time_s, *columns in np.split(table, starts, axis=1)[1:]:
        values = dict(zip(FIELDS, columns, strict=True))
        yield run_of(_source(model), int(issue_s[0]), time_s.astype(np.int64), values)


def _not_yet_known(runs: Sequence[WeatherRun], known: Iterable[WeatherRun]) -> list[WeatherRun]:
    """Return the archived runs that add to `known`, except on days when a source was live."""
    stored, live, added = {}, set(), []
    for run in known:
        if _is_archived(run):
            stored[run.source, run.issue_s] = run
        else:
            live.add((run.source, run.issue_s // DAY_S))
    for run in (run for run in runs if (run.source, run.issue_s // DAY_S) not in live):
        old = stored.get((run.source, run.issue_s))
        if old is None or not np.isin(run.time_s, old.time_s).all():
            added.append(run if old is None else _merged(run, old))
    return added


def _is_archived(run: WeatherRun) -> bool:
    lead_s = DAY_S - BLOCK_S - PUBLISHING_S
    return run.issue_s % BLOCK_S == 0 and bool(run.time_s[0] >= run.issue_s + lead_s)


def _merged(new: WeatherRun, old: WeatherRun) -> WeatherRun:
    time_s = np.union1d(new.time_s, old.time_s)
    fields = {name: np.full(len(time_s), np.nan) for name in {**new.fields, **old.fields}}
    for run in (new, old):
        for name, values in run.fields.items():
            fields[name][np.searchsorted(time_s, run.time_s)] = values
    return WeatherRun(new.source, new.issue_s, time_s, HOUR_S, fields)

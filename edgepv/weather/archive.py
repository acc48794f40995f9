"""Past forecasts from Open-Meteo's previous runs, stamped with when each was surely known."""

import hashlib
import json
import re
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from edgepv.config.weather import WeatherConfig
from edgepv.core.series import Bools, Ints, Readings, WeatherRun
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, HOUR_S, floor_to, format_date, parse_time
from edgepv.disk.files import write_atomically
from edgepv.weather.client import OVER_QUOTA, Client, expecting_json, source_name
from edgepv.weather.plausible import checked_hours, run_of
from edgepv.weather.provider import Query, ServiceError
from edgepv.weather.services import open_meteo

HOST = "previous-runs-api.open-meteo.com"
PAGE_S = 28 * DAY_S  # eight models of this stay well below the limit on a reply
DAYS_BEFORE = (1, 2, 3)
BLOCK_S = 6 * HOUR_S
# `_previous_dayN` comes from a run that began N days before or earlier, and such a run is
# published up to this much later.
PUBLISHING_S = 6 * HOUR_S
RETRIES_S = (2, 10, 60)

# The archive has no cloud layers and no snow depth.
_FIELDS = (*open_meteo.HOUR_BEFORE, "cloud_cover_pct", "temp_c", "wind_m_s", "humidity_pct")
_ALLOWED = re.compile(r"allowed range from (\d{4}-\d\d-\d\d) to (\d{4}-\d\d-\d\d)")


def archive_config(configs: Sequence[WeatherConfig]) -> WeatherConfig | None:
    return next((config for config in configs if config.provider == "open-meteo"), None)


def add_archive(
    site: Site,
    config: WeatherConfig,
    readings: Readings,
    known: Sequence[WeatherRun],
    announce: Callable[[str], None],
    pages: Path | None = None,
) -> list[WeatherRun]:
    """The runs to add to `known`, or to put in their place, so that the readings' days have some.

    What is in the folder `pages` is not asked for again, so a call cut short can be repeated.
    """
    now_s = int(time.time())
    query = Client(site, config).query(now_s, {}, HOST)
    days_s = _days_without(readings, known, config) * DAY_S
    days_s = days_s[days_s < floor_to(now_s, DAY_S)]
    runs: dict[tuple[int, str], WeatherRun] = {}
    while len(days_s):
        page_s = days_s[days_s // PAGE_S == days_s[0] // PAGE_S]
        start_s, end_s = int(page_s[0]), int(page_s[-1]) + DAY_S
        announce(f"weather archive: {format_date(start_s)} to {format_date(end_s - 1)}")
        try:
            with expecting_json():
                reply = _page(query, start_s, end_s, pages)
                for run in _blocks(query, reply, np.arange(start_s, end_s, HOUR_S)):
                    key = run.issue_s, run.source
                    runs[key] = _merged(run, runs[key]) if key in runs else run
            days_s = days_s[len(page_s) :]
        except ServiceError as error:
            allowed = _is_allowed(days_s, error)
            if allowed.all():
                raise ServiceError(f"Open-Meteo's archive: {error}", error.status) from None
            days_s = days_s[allowed]
    return _not_yet_known([runs[key] for key in sorted(runs)], known)


def _days_without(readings: Readings, known: Sequence[WeatherRun], config: WeatherConfig) -> Ints:
    """The UTC days with readings of which one of the configured models has said nothing."""
    days = set((readings.time_s // DAY_S).tolist())
    told: dict[str, set[int]] = defaultdict(set)
    for run in known:
        told[run.source].update((run.time_s // DAY_S).tolist())
    sources = [source_name("open-meteo", open_meteo.label(m)) for m in config.models or [""]]
    return np.array(sorted(days - set.intersection(*(told[s] for s in sources))), dtype=np.int64)


def _is_allowed(days_s: Ints, error: ServiceError) -> Bools:
    if span := _ALLOWED.search(str(error)):
        return (days_s >= parse_time(span[1])) & (days_s < parse_time(span[2]))
    return np.ones(len(days_s), dtype=bool)


def _page(query: Query, start_s: int, end_s: int, pages: Path | None) -> Any:
    names = [f"{open_meteo.VARIABLES[f]}_previous_day{n}" for f in _FIELDS for n in DAYS_BEFORE]
    # The last hour is told by the stamp at its end, which belongs to the next day.
    period = {"start_date": format_date(start_s), "end_date": format_date(end_s)}
    request = open_meteo.request(query, names, **period)
    name = hashlib.sha256(repr(request.params).encode()).hexdigest()[:16]
    path = pages / f"{period['start_date']}-{name}.json" if pages else None
    if path and path.exists():
        try:
            return json.loads(path.read_bytes())
        except ValueError:
            path.unlink()
    reply = _patiently(lambda: query.get(request))
    open_meteo.parse(reply, query.models)  # only a reply of the right shape is kept
    if path:
        path.parent.mkdir(exist_ok=True)
        write_atomically(path, json.dumps(reply).encode())
    return reply


def _patiently(get: Callable[[], Any]) -> Any:
    for wait_s in RETRIES_S:
        try:
            return get()
        except ServiceError as error:
            busy = error.status == OVER_QUOTA and not re.search("Hourly|Daily", str(error))
            passing = error.status is not None and (error.status == 200 or error.status >= 500)
            if not (busy or passing) or error.retry_s > max(RETRIES_S):
                raise
            time.sleep(max(wait_s, error.retry_s))
    return get()


def _blocks(query: Query, reply: Any, hours_s: Ints) -> Iterator[WeatherRun]:
    for days in DAYS_BEFORE:
        for model, fields in open_meteo.parse(reply, query.models, f"_previous_day{days}").items():
            values, known, _ = checked_hours(fields, query.site, hours_s)
            for block in np.unique(hours_s[known] // BLOCK_S).tolist():
                issue_s = (block + 1) * BLOCK_S - days * DAY_S + PUBLISHING_S
                rows = known & (hours_s // BLOCK_S == block)
                yield run_of(source_name("open-meteo", model), issue_s, hours_s, values, rows)


def _not_yet_known(runs: Sequence[WeatherRun], known: Sequence[WeatherRun]) -> list[WeatherRun]:
    """The archived runs that add to `known`: never where the same source was fetched live."""
    stored = {(run.source, run.issue_s): run for run in known}
    live = {(run.source, run.issue_s // DAY_S) for run in known if not _is_archived(run)}
    added = []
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

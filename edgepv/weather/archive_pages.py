"""Asking Open-Meteo for its previous runs: a page at a time, within its quotas, and only once."""

import hashlib
import json
import re
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from edgepv.config.weather import WeatherConfig, default_models
from edgepv.core.series import Ints
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, format_date
from edgepv.disk.files import write_atomically
from edgepv.weather.client import Client
from edgepv.weather.provider import Fields, Request, ServiceError
from edgepv.weather.refusals import OVER_QUOTA
from edgepv.weather.services import open_meteo

HOST = "previous-runs-api.open-meteo.com"
DAYS_BEFORE = (1, 2, 3, 4, 5, 6, 7)
# The archive has no cloud layers and no snow depth.
FIELDS = (*open_meteo.HOUR_BEFORE, "cloud_cover_pct", "temp_c", "wind_m_s", "humidity_pct")
RETRIES_S = (2, 10, 60)
# The free limits are 600 and 5,000. The rest is left for the daemon and the household.
CALLS_PER_MINUTE, CALLS_PER_HOUR = 500, 4500

_SUFFIXES = {days: f"_previous_day{days}" for days in DAYS_BEFORE}
_VARIABLES = [open_meteo.VARIABLES[name] + end for name in FIELDS for end in _SUFFIXES.values()]

# When each recent request ended, and how many calls it counted as. The list is global because a
# long import is fetched in parts, which share one rate limit.
_recent: list[tuple[float, float]] = []

Page = Mapping[int, Mapping[str, Fields]]  # by days before, then by the model's label


class Pages:
    def __init__(self, site: Site, config: WeatherConfig, now_s: int, folder: Path | None) -> None:
        query = Client(site, config).query(now_s, {}, HOST)
        self._get, self._query = query.get, replace(query, get=self._stored_or_fetched)
        self._folder = folder
        # A reply must stay below the limit on its size, and fewer than 14 days cost as much as 14.
        models = config.models or default_models(site, config, [config])
        self._page_s = (28 if len(models) <= 3 else 14) * DAY_S
        self._has_quota, self._is_paced = not config.has_key, not (config.has_key or config.url)
        self._calls = self._page_calls = 0.0

    def last_page(self, days_s: Ints) -> tuple[int, int]:
        """Return the start and end of the newest page that holds any of `days_s`.

        Pages lie on a fixed grid, so that a repeated fetch finds the pages that were saved.
        """
        page_s = days_s[days_s // self._page_s == days_s[-1] // self._page_s]
        return int(page_s[0]), int(page_s[-1]) + DAY_S

    def affords(self, models: tuple[str, ...], start_s: int, end_s: int) -> bool:
        return not self._has_quota or self._calls + _calls(models, start_s, end_s) <= CALLS_PER_HOUR

    def get(self, models: tuple[str, ...], start_s: int, end_s: int) -> Page:
        self._page_calls = _calls(models, start_s, end_s)
        # Open-Meteo stamps an hour with its end, so the last hour is part of the next day.
        period = {"start_date": format_date(start_s), "end_date": format_date(end_s)}
        reply, models = open_meteo.ask(self._query, models, _VARIABLES, period)
        return {days: open_meteo.parse(reply, models, end) for days, end in _SUFFIXES.items()}

    def _stored_or_fetched(self, request: Request) -> Any:
        name = hashlib.sha256(repr(request.params).encode()).hexdigest()[:16]
        path = self._folder and self._folder / f"{request.params['start_date']}-{name}.json"
        if path and path.exists():
            try:
                return json.loads(path.read_bytes())
            except ValueError:
                path.unlink()
        self._keep_pace()
        reply = self._patiently(request)
        self._calls += self._page_calls
        if self._is_paced:
            _recent.append((time.monotonic(), self._page_calls))
        open_meteo.parse(reply, ())  # raises for a malformed reply, so that it is not saved
        if path:
            path.parent.mkdir(exist_ok=True)
            write_atomically(path, json.dumps(reply, separators=(",", ":")).encode())
        return reply

    def _keep_pace(self) -> None:
        room = CALLS_PER_MINUTE - self._page_calls
        while self._is_paced and sum(calls for _, calls in _recent) > room:
            time.sleep(max(_recent.pop(0)[0] + 60 - time.monotonic(), 0))

    def _patiently(self, request: Request) -> Any:
        for wait_s in RETRIES_S:
            try:
                return self._get(request)
            except ServiceError as error:
                busy = error.status == OVER_QUOTA and not re.search("Hourly|Daily", str(error))
                passing = error.status is not None and (error.status == 200 or error.status >= 500)
                if not (busy or passing) or error.retry_s > max(RETRIES_S):
                    raise
                time.sleep(max(wait_s, error.retry_s))
        return self._get(request)


def _calls(models: tuple[str, ...], start_s: int, end_s: int) -> float:
    """Return how many calls Open-Meteo counts for a request: one per ten variables and 14 days."""
    days = (end_s - start_s) // DAY_S + 1
    return len(_VARIABLES) * len(models) / 10 * max(days / 14, 1)

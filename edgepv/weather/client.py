"""The client of one configured weather service. It sends the requests and checks the replies."""

import json
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any
from urllib.parse import quote, urlencode

from edgepv.config.weather import WeatherConfig
from edgepv.core.errors import InputError
from edgepv.core.series import WeatherRun
from edgepv.core.site import Site
from edgepv.core.times import HOUR_S
from edgepv.core.version import __version__
from edgepv.disk.credentials import read_secret
from edgepv.system.http import Reply
from edgepv.weather import refusals, transport
from edgepv.weather.curves import pick
from edgepv.weather.plausible import checked_run
from edgepv.weather.provider import Fields, NoForecastError, Provider, Query, Request, ServiceError
from edgepv.weather.services import load_provider

# Some forecasts take several calls. If one is refused, the earlier replies are reused this long.
_RESUME_S = 2 * HOUR_S
# Open-Meteo writes a bare nan or inf, which is not JSON, for a model with no cell at the site.
_NOT_A_NUMBER = re.compile(rb"(?<=[:,\[])\s*-?(?:nan|inf)\b")


@dataclass(frozen=True, eq=False)
class Outcome:
    name: str
    credit: str
    runs: tuple[WeatherRun, ...] = ()
    error: str | None = None
    remarks: tuple[str, ...] = ()  # problems in a reply that could still be used


def read_key(config: WeatherConfig) -> str:
    if config.key_file:
        place, key = str(config.key_file), read_secret(config.key_file).strip()
    elif config.key_env:
        # The name is left out of messages: it may be the key itself, pasted in by mistake.
        place, key = "the variable that key_env names", os.environ.get(config.key_env, "").strip()
    else:
        return ""
    if not re.fullmatch(r"[!-~]{1,4096}", key):
        raise InputError(f"{place} must hold the key alone" if key else f"{place} is not set")
    return key


@dataclass(eq=False)
class Client:
    site: Site
    config: WeatherConfig
    default_models: tuple[str, ...] = ()  # used if the `[[weather]]` table names no models
    before_call: Callable[[], None] = lambda: None
    fresh_for_s: float = 0  # how long the last reply asked us to wait before the next request
    _remarks: list[str] = field(default_factory=list)
    _last: tuple[str, Reply] | None = field(default=None, repr=False)
    _answered: dict[str, tuple[int, Any]] = field(default_factory=dict, repr=False)  # by address

    @property
    def provider(self) -> Provider:
        return load_provider(self.config.service)

    def fetch(self, now_s: int, notes: dict[str, str]) -> Outcome:
        """Fetch one forecast. Raise `ServiceError`, or `InputError` if the key cannot be read."""
        config = self.config
        self._remarks, self.fresh_for_s = [], 0
        self._answered = {k: v for k, v in self._answered.items() if 0 <= now_s - v[0] < _RESUME_S}
        query = self.query(now_s, notes, self.provider.host)
        try:
            with expecting_json():
                runs = self._runs(self._fields(query), now_s)
        except ServiceError as error:
            self._last = None  # otherwise "not modified" would bring a bad reply back
            if error.status in (200, 404):
                self._answered = {}
            raise
        self._answered = {}
        return Outcome(config.provider, config.service.credit, runs, None, tuple(self._remarks))

    def _fields(self, query: Query) -> Mapping[str, Fields]:
        """Fetch each model's fields, and try again without any default model that is refused.

        One unknown model fails the whole request, and the service may retire a model at any time.
        """
        try:
            return self.provider.fetch(query)
        except ServiceError as error:
            if error.status != 400 or not self.default_models or len(query.models) < 2:
                raise
            first, *others = query.models
            kept = [model for model in others if model not in str(error)]
        return self._fields(replace(query, models=(first, *(kept if kept != others else ()))))

    def _runs(self, models: Mapping[str, Fields], now_s: int) -> tuple[WeatherRun, ...]:
        runs, errors = [], []
        for model, fields in models.items():
            source = source_name(self.config.provider, model)
            try:
                run, remark = checked_run(source, fields, self.site, now_s)
                runs.append(run)
            except ServiceError as error:
                errors.append(error)
                remark = str(error)
                if isinstance(error, NoForecastError):
                    # The owner did not choose a default model, so its absence is not reported.
                    remark = "" if self.default_models else "it has no forecast for this site"
            if remark:
                self._remarks.append(f"{model}: {remark}" if model else remark)
        if errors and not runs:
            raise errors[0]
        return tuple(runs)

    def query(self, now_s: int, notes: dict[str, str], host: str) -> Query:
        config, key = self.config, read_key(self.config)
        base = config.url or f"https://{self.provider.key_host_prefix * bool(key)}{host}"
        base = base.rstrip("/")

        def get(request: Request) -> Any:
            return self._get(base, request, key, now_s)

        options = config.models or self.default_models, config.resource_ids, config.hours
        return Query(self.site, now_s, get, notes, key, *options, base)

    def _get(self, base: str, request: Request, key: str, now_s: int) -> Any:
        url = f"{base}{quote(request.path, '/,')}?{urlencode(request.params, safe=',')}".rstrip("?")
        if url in self._answered:
            return self._answered[url][1]
        contact = f" ({self.config.contact})" if self.config.contact else ""
        headers = {"User-Agent": f"edgepv/{__version__}{contact}", **request.headers}
        last = self._last[1] if self._last and self._last[0] == url else None
        if last:
            headers["If-Modified-Since"] = last.headers["last-modified"]
        self.before_call()
        reply = transport.get(url, headers, secret=bool(key) or "@" in base)
        self.fresh_for_s = refusals.fresh_for_s(reply.headers, now_s)
        if reply.status == 304 and last:
            reply = last
        content = _parse(reply.body)
        if reply.status not in (200, 203, 206) or pick(content, "error"):
            raise refusals.explain(reply, content, self.provider, key, now_s)
        if reply.status == 203:
            self._remarks.append("the service is retiring this version of its API; upgrade edgepv")
        if content is None:
            raise ServiceError("the reply is cut off or is not JSON")
        self._last = (url, reply) if "last-modified" in reply.headers else None
        if self.provider.calls(self.site, self.config.resource_ids) > 1:
            self._answered[url] = now_s, content
        return content


def source_name(provider: str, model: str) -> str:
    return f"{provider}/{model}" if model else provider


@contextmanager
def expecting_json() -> Iterator[None]:
    """Turn the errors from a malformed reply into a `ServiceError`, so that no parser has to."""
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError):
        raise ServiceError("the reply is not in the form that this service uses") from None


def _parse(body: bytes) -> Any:
    try:
        return json.loads(_NOT_A_NUMBER.sub(b"null", body))
    except (ValueError, RecursionError):
        return None

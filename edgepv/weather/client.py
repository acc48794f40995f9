"""Asking one configured service: its key, its replies' status and headers, and their checks."""

import email.utils
import json
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote, urlencode

from edgepv.config.weather import WeatherConfig
from edgepv.core.errors import InputError
from edgepv.core.series import WeatherRun
from edgepv.core.site import Site
from edgepv.core.version import __version__
from edgepv.disk.credentials import read_secret
from edgepv.weather import transport
from edgepv.weather.curves import pick
from edgepv.weather.plausible import checked_run
from edgepv.weather.provider import Provider, Query, Request, ServiceError
from edgepv.weather.services import load_provider

KEY_REFUSED = (401, 403)
OVER_QUOTA = 429

_REASONS = (
    "reason", "message.text", "message", "Message", "detail", "status_message",
    "response_status.message", "error",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Outcome:
    name: str
    credit: str
    runs: tuple[WeatherRun, ...] = ()
    error: str | None = None
    remarks: tuple[str, ...] = ()  # what was wrong with a reply that is still of use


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
    before_call: Callable[[], None] = lambda: None
    fresh_for_s: float = 0  # how long the last reply asked us to stay away
    _remarks: list[str] = field(default_factory=list)
    _last: tuple[str, transport.Reply] | None = field(default=None, repr=False)

    @property
    def provider(self) -> Provider:
        return load_provider(self.config.service)

    def fetch(self, now_s: int, notes: dict[str, str]) -> Outcome:
        """Raises `ServiceError`, or `InputError` for a key that cannot be read."""
        config, provider = self.config, self.provider
        self._remarks, self.fresh_for_s = [], 0
        runs, errors = [], []
        query = self.query(now_s, notes, provider.host)
        try:
            with expecting_json():
                for model, fields in provider.fetch(query).items():
                    source = source_name(config.provider, model)
                    try:
                        run, remark = checked_run(source, fields, self.site, now_s)
                        runs.append(run)
                    except ServiceError as error:
                        errors.append(error)
                        remark = str(error)
                    if remark:
                        self._remarks.append(f"{model}: {remark}" if model else remark)
            if not runs:
                raise errors[0]
        except ServiceError:
            self._last = None  # or "not modified" would bring a bad reply back
            raise
        credit = config.service.credit
        return Outcome(config.provider, credit, tuple(runs), None, tuple(self._remarks))

    def query(self, now_s: int, notes: dict[str, str], host: str) -> Query:
        config, key = self.config, read_key(self.config)
        base = config.url or f"https://{self.provider.key_host_prefix * bool(key)}{host}"
        base = base.rstrip("/")

        def get(request: Request) -> Any:
            return self._get(base, request, key, now_s)

        options = config.models, config.resource_ids, config.hours
        return Query(self.site, now_s, get, notes, key, *options, base)

    def _get(self, base: str, request: Request, key: str, now_s: int) -> Any:
        url = f"{base}{quote(request.path, '/,')}?{urlencode(request.params, safe=',')}".rstrip("?")
        contact = f" ({self.config.contact})" if self.config.contact else ""
        headers = {"User-Agent": f"edgepv/{__version__}{contact}", **request.headers}
        last = self._last[1] if self._last and self._last[0] == url else None
        if last:
            headers["If-Modified-Since"] = last.headers["last-modified"]
        self.before_call()
        reply = transport.get(url, headers, secret=bool(key) or "@" in base)
        self.fresh_for_s = _fresh_for_s(reply.headers, now_s)
        if reply.status == 304 and last:
            reply = last
        if reply.status not in (200, 203, 206):
            raise self._refusal(reply, key, now_s)
        if reply.status == 203:
            self._remarks.append("the service is retiring this version of its API; upgrade edgepv")
        content = _parse(reply.body)
        if content is None:
            raise ServiceError("the reply is cut off or is not JSON")
        if pick(content, "error"):
            raise self._refusal(reply, key, now_s)
        self._last = (url, reply) if "last-modified" in reply.headers else None
        return content

    def _refusal(self, reply: transport.Reply, key: str, now_s: int) -> ServiceError:
        content = _parse(reply.body)
        reasons = (pick(content, path) for path in _REASONS)
        reason = next((each for each in reasons if isinstance(each, str)), "")
        for secret in (key, quote(key, "")) if key else ():
            reason = reason.replace(secret, "***")
        reason = "".join(c if c.isprintable() else " " for c in reason[:200])
        status, cure = reply.status, ""
        # Solcast and AccuWeather have their own ways to say it.
        if status in (402, OVER_QUOTA) or "requests has been exceeded" in reason:
            status, cure = OVER_QUOTA, "; the quota is used up"
        elif status in KEY_REFUSED:
            cure = "; check the key and its plan" if key else "; try setting contact"
        elif status == 404:
            cure = f"; {self.provider.cure_404}"
        wait = reply.headers.get("retry-after", "").strip()
        retry_s = int(wait) if re.fullmatch("[0-9]{1,9}", wait) else 0.0
        retry_s = retry_s or _seconds_until(wait, reply.headers, now_s)
        said = f" ({reason})" if reason else ""
        return ServiceError(f"HTTP {reply.status}{said}{cure}", status, retry_s)


def source_name(provider: str, model: str) -> str:
    return f"{provider}/{model}" if model else provider


@contextmanager
def expecting_json() -> Iterator[None]:
    """Spares each service's module from checking a reply's shape step by step."""
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError):
        raise ServiceError("the reply is not in the form that this service uses") from None


def _parse(body: bytes) -> Any:
    try:
        return json.loads(body)
    except (ValueError, RecursionError):
        return None


def _fresh_for_s(headers: Mapping[str, str], now_s: int) -> float:
    if age := re.search(r"max-age=([0-9]{1,9})", headers.get("cache-control", "")):
        return int(age[1])
    return _seconds_until(headers.get("expires", ""), headers, now_s)


def _seconds_until(date: str, headers: Mapping[str, str], now_s: int) -> float:
    """By the server's own clock, so that ours may be wrong."""
    then_s, sent_s = _http_time(date), _http_time(headers.get("date", ""))
    return max(then_s - (sent_s or now_s), 0)


def _http_time(text: str) -> int:
    try:
        parts = email.utils.parsedate_tz(text)
        return email.utils.mktime_tz(parts) if parts else 0
    except (ValueError, OverflowError):
        return 0

"""Why a service refused a request, and how long it wants to be left alone."""

import contextlib
import email.utils
import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote

from edgepv.core.errors import InputError
from edgepv.core.times import DAY_S, parse_time
from edgepv.system.http import Reply
from edgepv.weather.curves import pick
from edgepv.weather.provider import BusyError, Provider, ServiceError

KEY_REFUSED = (401, 403)
OVER_QUOTA = 429

_REASONS = (
    "reason", "message.text", "message", "Message", "detail", "status_message",
    "response_status.message", "error",
)  # fmt: skip


def explain(reply: Reply, content: Any, provider: Provider, key: str, now_s: int) -> ServiceError:
    """Return the error for a refused request, with the cause and what to do about it.

    The error's status is the one that most services use for that cause, such as 429 for a quota.
    """
    reason, status, cure = _reason(content, key), reply.status, ""
    said = f"HTTP {status} ({reason})" if reason else f"HTTP {status}"
    retry_s = _retry_s(reply, content, now_s)
    if status == OVER_QUOTA and provider.is_busy(content):
        return BusyError(f"{said}; the service is busy", status, retry_s)
    # Solcast reports a spent quota with 402, and AccuWeather in words.
    if status in (402, OVER_QUOTA) or "requests has been exceeded" in reason:
        status, cure = OVER_QUOTA, "; the quota is used up"
        if provider.quota_ends_at_midnight and not retry_s:
            retry_s = DAY_S - now_s % DAY_S
    # Open-Meteo refuses a key with 400, and Weatherbit has done so with 200.
    elif status in KEY_REFUSED or (status < 500 and re.search("(?i)api.?key", reason)):
        cure = "; try setting contact in [[weather]]" if provider.wants_contact else ""
        status, cure = KEY_REFUSED[0], "; check the key and its plan" if key else cure
    elif status in (204, 404):
        status, cure = 404, f"; {provider.cure_404}"
    return ServiceError(said + cure, status, retry_s)


def fresh_for_s(headers: Mapping[str, str], now_s: int) -> float:
    if age := re.search(r"max-age=([0-9]{1,9})", headers.get("cache-control", "")):
        return int(age[1])
    return _seconds_until(headers.get("expires", ""), headers, now_s)


def _reason(content: Any, key: str) -> str:
    reasons = (pick(content, path) for path in _REASONS)
    reason = next((each for each in reasons if isinstance(each, str)), "")
    for secret in (key, quote(key, "")) if key else ():
        reason = reason.replace(secret, "***")
    return "".join(c if c.isprintable() else " " for c in reason[:200])


def _retry_s(reply: Reply, content: Any, now_s: int) -> float:
    headers = reply.headers
    waits = [headers.get("retry-after")]
    if reply.status == OVER_QUOTA:  # some of these headers also come with good replies
        waits += [
            headers.get("x-ratelimit-retry-at"),  # Forecast.Solar, as is the next
            pick(content, "message.ratelimit.retry-at"),
            headers.get("x-ratelimit-reset"),  # Weatherbit
        ]
    return max(_seconds_until(str(wait or "").strip(), headers, now_s) for wait in waits)


def _seconds_until(when: str, headers: Mapping[str, str], now_s: int) -> float:
    """Return the seconds until `when`, which is a number of seconds or a time.

    A time is compared with the server's clock, because the gateway's clock may be wrong.
    """
    if re.fullmatch("[0-9]{1,9}", when):
        return int(when)
    return max(_time_s(when) - (_time_s(headers.get("date", "")) or now_s), 0)


def _time_s(text: str) -> int:
    """Read Unix seconds, ISO 8601 or an HTTP date. Return 0 for anything else."""
    if re.fullmatch("[0-9]{10}", text):
        return int(text)
    with contextlib.suppress(InputError, OverflowError):
        return parse_time(text)
    with contextlib.suppress(ValueError, OverflowError):
        if parts := email.utils.parsedate_tz(text):
            return email.utils.mktime_tz(parts)
    return 0

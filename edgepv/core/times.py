"""Time as edgepv counts it: whole seconds since 1970, UTC, on a five-minute grid."""

import re
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

from edgepv.core.errors import InputError

SLOT_S = 300
HOUR_S = 3600
DAY_S = 86400
SLOTS_PER_HOUR = HOUR_S // SLOT_S
SLOTS_PER_DAY = DAY_S // SLOT_S

_UNIT_S = {"s": 1, "min": 60, "m": 60, "h": HOUR_S, "d": DAY_S}


def floor_to(time_s: float, step_s: int) -> int:
    return int(time_s // step_s) * step_s


def ceil_to(time_s: float, step_s: int) -> int:
    return -floor_to(-time_s, step_s)


def format_time(time_s: float) -> str:
    return datetime.fromtimestamp(int(time_s), UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def format_date(time_s: float) -> str:
    return format_time(time_s)[:10]


def parse_time(text: str) -> int:
    """Read an ISO 8601 date or time. Without a zone it is UTC."""
    try:
        moment = datetime.fromisoformat(text.strip().upper())
    except ValueError:
        raise InputError(f"{text[:40]!r} is not a time; write it as 2026-06-01T10:00Z") from None
    return int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())


def parse_duration(text: str) -> int:
    """Read `90s`, `15min`, `72h` or `30d` as seconds."""
    match = re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?(s|min|m|h|d)", text.strip().lower())
    seconds = round(float(match[1]) * _UNIT_S[match[2]]) if match else 0
    if seconds <= 0:
        raise InputError(f"{text[:40]!r} is not a duration; write it as 15min, 24h or 30d")
    return seconds


def local_midnight(time_s: float, timezone: str, days_ahead: int = 0) -> int:
    """Return the start of the local day that holds `time_s`, or of `days_ahead` days later."""
    zone = ZoneInfo(timezone)
    day = datetime.fromtimestamp(time_s, zone).date() + timedelta(days=days_ahead)
    return int(datetime.combine(day, time(), zone).timestamp())

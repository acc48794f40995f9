"""From what a clock showed to UTC, across its changes."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from edgepv.core.errors import InputError
from edgepv.core.series import Bools, Ints
from edgepv.core.times import DAY_S

_OFFSET = r"([+-])(0?\d|1[0-4])(?::?([0-5]\d))?(?!\d)"
_EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001


def parse_zone(text: str) -> tzinfo:
    fixed = re.fullmatch(rf"(?:utc|gmt|z)?(?:{_OFFSET})?", text.lower()) if text else None
    zone = _fixed(fixed) if fixed else _named(text)
    if zone is None:
        raise InputError(f"{text[:40]!r} is not a time zone; write Europe/Paris, UTC or UTC+01:00")
    return zone


def zone_in(text: str) -> tzinfo | None:
    """The zone that a header or a cell names."""
    for name in re.findall(r"[A-Za-z]+(?:/[A-Za-z_-]+)+", text):
        if zone := _named(name):
            return zone
    fixed = re.search(rf"(?<![a-z])(?:utc|gmt)(?![a-z]) ?(?:{_OFFSET})?", text.lower())
    return _fixed(fixed) if fixed else None


def _fixed(match: re.Match[str]) -> tzinfo:
    offset = timedelta(hours=int(match[2] or 0), minutes=int(match[3] or 0))
    return timezone(-offset if match[1] == "-" else offset)


def _named(name: str) -> tzinfo | None:
    known = _zone_names().get(name.lower())
    return ZoneInfo(known) if known else None


@lru_cache(maxsize=1)
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}


def offsets_s(time_s: Ints, zone: tzinfo) -> Ints:
    """How far the zone's clock is ahead of UTC at these instants."""
    # Clocks change on the quarter hour.
    quarters, index = np.unique(time_s // 900, return_inverse=True)
    found = [datetime.fromtimestamp(900 * q, UTC).astimezone(zone) for q in quarters.tolist()]
    return np.array([_seconds(moment) for moment in found], dtype=np.int64)[index]


def to_utc(clock_s: Ints, zone: tzinfo) -> tuple[Ints, Bools]:
    """The instants, and which of them exist. The rows' order tells an hour that comes twice."""
    days, index = np.unique(clock_s // DAY_S, return_inverse=True)
    around = np.array(
        [[_offset_s(day * DAY_S + s, zone) for s in (-1, DAY_S + 7200)] for day in days.tolist()],
        dtype=np.int64,
    ).reshape(-1, 2)[index]
    time_s, exists = clock_s - around[:, 0], np.ones(len(clock_s), dtype=bool)
    latest_s: dict[int, int] = {}
    for row in np.flatnonzero(around[:, 0] != around[:, 1]).tolist():
        shown_s = int(clock_s[row])
        offset_s, later_s = _offset_s(shown_s, zone), _offset_s(shown_s, zone, fold=1)
        exists[row] = offset_s >= later_s
        if offset_s > later_s:
            if shown_s <= latest_s.get(shown_s // DAY_S, -1):
                offset_s = later_s
            else:
                latest_s[shown_s // DAY_S] = shown_s
        time_s[row] = shown_s - offset_s
    return time_s, exists


def _offset_s(clock_s: int, zone: tzinfo, fold: int = 0) -> int:
    return _seconds((_EPOCH + timedelta(seconds=clock_s)).replace(tzinfo=zone, fold=fold))


def _seconds(moment: datetime) -> int:
    return int((moment.utcoffset() or timedelta()).total_seconds())

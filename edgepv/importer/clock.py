"""Converting local times to UTC, across the changes to and from summer time."""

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
    """Return the time zone that a header or a cell names, if any."""
    for name in re.findall(r"[A-Za-z]+(?:/[A-Za-z_-]+)+", text):
        if zone := _named(name):
            return zone
    words = re.sub("(?<=[a-z])(?=[A-Z])|(?=[A-Z][a-z])", " ", text).lower()  # as in "timeUtc"
    fixed = re.search(rf"(?<![a-z])(?:utc|gmt)(?![a-z]) ?(?:{_OFFSET})?", words)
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
    """Return how far the zone's clock is ahead of UTC at each of these times."""
    days, index = _distinct(time_s // DAY_S)
    at_start, at_end = (_offsets_at(DAY_S * (days + day), zone) for day in (0, 1))
    found_s, changing = at_start[index], (at_start != at_end)[index]
    found_s[changing] = _offsets_at(time_s[changing], zone)
    return found_s


def _offsets_at(time_s: Ints, zone: tzinfo) -> Ints:
    moments = (datetime.fromtimestamp(each, UTC).astimezone(zone) for each in time_s.tolist())
    return np.fromiter(map(_seconds, moments), np.int64)


def _distinct(days: Ints) -> tuple[Ints, Ints]:
    distinct = np.flatnonzero(np.bincount(days - days.min(initial=0))) + days.min(initial=0)
    return distinct, np.searchsorted(distinct, days)


def to_utc(clock_s: Ints, zone: tzinfo) -> tuple[Ints, Bools]:
    """Return the times in UTC, and which of the local times exist.

    When the clocks go back, an hour comes twice. The order of the rows tells the two apart.
    """
    if (fixed := zone.utcoffset(None)) is not None:
        return clock_s - int(fixed.total_seconds()), np.ones(len(clock_s), dtype=bool)
    days, index = _distinct(clock_s // DAY_S)
    around = np.array(
        [[_offset_s(day * DAY_S + s, zone) for s in (-1, DAY_S + 7200)] for day in days.tolist()],
        dtype=np.int64,
    ).reshape(-1, 2)
    time_s, exists = clock_s - around[index, 0], np.ones(len(clock_s), dtype=bool)
    latest_s: dict[int, int] = {}
    for row in np.flatnonzero((around[:, 0] != around[:, 1])[index]).tolist():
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

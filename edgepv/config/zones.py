"""Where time zones lie, judged by the city that each is named after."""

import math
import os
import re
from datetime import UTC, datetime
from importlib.resources import files
from pathlib import Path
from zoneinfo import ZoneInfo

_EARTH_RADIUS_KM = 6371
# Nearly every place is this near the city of its own zone.
_NEAR_KM = 2000
# Raspberry Pi OS comes set to this, wherever it is sold.
_FACTORY_ZONE = "Europe/London"

Place = tuple[float, float]  # latitude, longitude


def place_name(place: Place) -> str:
    latitude, longitude = place
    return f"{abs(latitude):g}°{'NS'[latitude < 0]} {abs(longitude):g}°{'EW'[longitude < 0]}"


def zone_places() -> dict[str, Place]:
    table = files("tzdata").joinpath("zoneinfo", "zone.tab").read_text(encoding="utf-8")
    rows = re.findall(r"^\w\w\t([+-]\d\d)(\d\d)\d*([+-]\d\d\d)(\d\d)\d*\t(\S+)", table, re.M)
    return {row[4]: (_degrees(*row[:2]), _degrees(*row[2:4])) for row in rows}


def _degrees(whole: str, minutes: str) -> float:
    return float(whole) + math.copysign(int(minutes) / 60, float(whole))


def distance_km(one: Place, other: Place) -> float:
    lat1, lon1, lat2, lon2 = map(math.radians, (*one, *other))
    cosine = math.sin(lat1) * math.sin(lat2) + math.cos(lat1) * math.cos(lat2) * math.cos(
        lon1 - lon2
    )
    return _EARTH_RADIUS_KM * math.acos(max(-1, min(cosine, 1)))


def guess_zone(place: Place) -> str:
    """Return this machine's zone if the place could lie in it, else the nearest city's zone."""
    places = zone_places()
    nearest = min(places, key=lambda zone: distance_km(place, places[zone]))
    own = machine_zone()
    if own is None or distance_km(place, places[own]) > _NEAR_KM:
        return nearest
    winter = datetime(2026, 1, 1, tzinfo=UTC)
    agree = len({winter.astimezone(ZoneInfo(zone)).utcoffset() for zone in (own, nearest)}) == 1
    return own if agree or own != _FACTORY_ZONE else nearest


def machine_zone() -> str | None:
    """Return this machine's time zone, or None if that belongs to no place, as UTC does not."""
    name = os.environ.get("TZ") or str(Path("/etc/localtime").resolve())
    name = name.removeprefix(":").rpartition("zoneinfo/")[2]
    return name if name in zone_places() else None

"""The site as its owner describes it: where it is, its arrays and its inverters."""

import math
import re
import unicodedata
from dataclasses import asdict, dataclass, replace
from datetime import date, datetime
from functools import cached_property
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from edgepv.core.errors import InputError

MAX_ARRAYS = 64
COMPASS_POINTS = (
    "N", "NNE", "NE", "ENE", "E", "ESE", "SE", "SSE",
    "S", "SSW", "SW", "WSW", "W", "WNW", "NW", "NNW",
)  # fmt: skip
_DIRECTIONS = (
    "north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west",
)  # fmt: skip

# Unicode's classes of characters that break a line, or that reorder the text around them.
_CONTROL_CATEGORIES = ("Cc", "Cs", "Zl", "Zp")
_DIRECTION_CONTROLS = ("LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI")


def require_range(key: str, value: float, low: float, high: float, hint: str = "") -> None:
    if not low <= value <= high:
        raise InputError(f"{key} = {value:g} must be from {low:g} to {high:g}{hint}")


def is_site_name(name: str) -> bool:
    """Tell whether a name is safe as one level of an MQTT topic and as the name of a file."""
    return bool(re.fullmatch(r"\w[\w.-]{0,63}", name))


def direction_name(azimuth: float) -> str:
    return _DIRECTIONS[round(azimuth / 45) % 8]


def parse_azimuth(value: float | str) -> float:
    """Read compass degrees from a number, a point such as "SE", or a word such as "south-east"."""
    if not isinstance(value, str):
        return float(value)
    letters = re.sub(r"(?<=[NS])(ORTH|OUTH)|(?<=[EW])(AST|EST)|[ -]", "", value.upper())
    if letters in COMPASS_POINTS:
        return 22.5 * COMPASS_POINTS.index(letters)
    try:
        return float(value)
    except ValueError:
        raise InputError(
            f'azimuth = {value!r} is neither compass degrees nor a point such as "SE"'
        ) from None


def _zone_hint(typed: str) -> str:
    city = typed.strip().lower().replace(" ", "_").rpartition("/")[2]
    zones = sorted(z for z in available_timezones() if z.lower().rpartition("/")[2] == city)
    return f'did you mean "{zones[0]}"?' if zones else 'use a name such as "Europe/Paris"'


def is_control(letter: str) -> bool:
    """Tell whether a character breaks a line or reorders text.

    Joiners and special spaces are allowed, because emoji, Persian and French need them.
    """
    return (
        unicodedata.category(letter) in _CONTROL_CATEGORIES
        or unicodedata.bidirectional(letter) in _DIRECTION_CONTROLS
    )


def _check_array_name(name: str) -> None:
    if not 0 < len(name) <= 64:
        raise InputError(f"an array's name has 1 to 64 characters, and this one has {len(name)}")
    for letter in name:
        if is_control(letter):
            raise InputError(
                f"an array's name is one line of text, but {name!r} holds the control character "
                f"U+{ord(letter):04X}; remove it"
            )


@dataclass(frozen=True)
class Array:
    """Panels that face one way. Tilt and azimuth are learned when they are left out."""

    kwp: float
    tilt: float | None = None
    azimuth: float | None = None  # compass degrees: east 90, south 180
    inverter: str | None = None
    horizon: tuple[tuple[float, float], ...] = ()  # (azimuth, elevation), clockwise
    name: str | None = None
    since: date | None = None  # the local date on which the array started to produce

    def __post_init__(self) -> None:
        if self.name is not None:
            _check_array_name(self.name)
        require_range("kwp", self.kwp, 0.01, 1e7, " (the panels' rated power in kW)")
        if self.tilt is not None:
            require_range("tilt", self.tilt, 0, 90, " (0 is flat, 90 is a wall)")
        if self.azimuth is not None:
            hint = ": compass degrees, east 90, south 180, west 270"
            if -180 <= self.azimuth < 0:
                hint += f". If you count from south, write {self.azimuth + 180:g}"
            require_range("azimuth", self.azimuth, 0, 360, hint)
        for azimuth, elevation in self.horizon:
            require_range("horizon azimuth", azimuth, 0, 360)
            require_range("horizon elevation", elevation, 0, 90)
        if len(self.horizon) == 1:
            raise InputError("horizon needs two points or more, such as [[240, 25], [300, 25]]")


@dataclass(frozen=True)
class Inverter:
    name: str
    max_kw: float
    # For a hybrid inverter whose PV sensor is on the DC side. Such a sensor reads more than max_kw
    # while the battery charges.
    max_dc_kw: float | None = None

    def __post_init__(self) -> None:
        require_range("max_kw", self.max_kw, 0.01, 1e7)
        if self.max_dc_kw is not None:
            require_range("max_dc_kw", self.max_dc_kw, self.max_kw, 1e7, ": at least max_kw")

    @property
    def limit_w(self) -> float:
        """The highest power that this inverter's PV sensor can read."""
        return 1000 * (self.max_dc_kw or self.max_kw)


@dataclass(frozen=True)
class Site:
    name: str
    latitude: float
    longitude: float
    timezone: str
    arrays: tuple[Array, ...]
    inverters: tuple[Inverter, ...] = ()
    altitude_m: float | None = None

    def __post_init__(self) -> None:
        if not is_site_name(self.name):
            raise InputError(
                f"name = {self.name[:70]!r} goes into topics and file names: "
                "use up to 64 letters, digits, '-', '_' or '.'"
            )
        require_range("latitude", self.latitude, -90, 90, "; is it swapped with longitude?")
        require_range("longitude", self.longitude, -180, 180, " (west is negative)")
        if self.altitude_m is not None:
            require_range("altitude_m", self.altitude_m, -450, 8000)
        try:
            ZoneInfo(self.timezone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            typed = self.timezone[:70]
            raise InputError(f"timezone = {typed!r} is unknown; {_zone_hint(typed)}") from None
        if not 1 <= len(self.arrays) <= MAX_ARRAYS:
            raise InputError(f"a site needs 1 to {MAX_ARRAYS} [[array]] tables, each with a kwp")
        names = [array.name for array in self.arrays if array.name is not None]
        if len(set(names)) < len(names):
            raise InputError("two [[array]] tables have the same name; rename one")
        self._check_inverters()

    def _check_inverters(self) -> None:
        names = [inverter.name for inverter in self.inverters]
        if len(set(names)) < len(names):
            raise InputError("two [[inverter]] tables have the same name; rename one")
        used = {array.inverter for array in self.arrays if array.inverter is not None}
        for name in sorted(used - set(names)):
            raise InputError(f"an array has inverter = {name!r}, but no [[inverter]] has that name")
        for name in sorted(set(names) - used):
            raise InputError(f'no array uses inverter {name!r}; add inverter = "{name}" to one')

    @cached_property
    def capacity_w(self) -> float:
        """The panels' rated power. Models count power in units of it ("per unit", `_pu`)."""
        return 1000 * sum(array.kwp for array in self.arrays)

    @cached_property
    def limit_w(self) -> float:
        """The highest power of all inverters together; infinite if an array names no inverter."""
        if any(array.inverter is None for array in self.arrays):
            return math.inf
        return sum(inverter.limit_w for inverter in self.inverters)

    def as_of(self, time_s: int) -> "Site | None":
        """Return the site with only the arrays that existed at `time_s`, or None if none did."""
        if not any(array.since for array in self.arrays):
            return self
        day = datetime.fromtimestamp(time_s, ZoneInfo(self.timezone)).date()
        arrays = tuple(array for array in self.arrays if (array.since or day) <= day)
        if len(arrays) == len(self.arrays):
            return self
        used = tuple(i for i in self.inverters if any(a.inverter == i.name for a in arrays))
        return replace(self, arrays=arrays, inverters=used) if arrays else None


def site_to_json(site: Site) -> dict[str, Any]:
    arrays = [
        asdict(array) | {"since": array.since and array.since.isoformat()} for array in site.arrays
    ]
    return asdict(site) | {"arrays": arrays}


def site_from_json(fields: dict[str, Any]) -> Site:
    def array(each: dict[str, Any]) -> Array:
        each = each | {"horizon": tuple(map(tuple, each["horizon"]))}
        each["since"] = each.get("since") and date.fromisoformat(each["since"])
        return Array(**each)

    fields = fields | {"arrays": tuple(map(array, fields["arrays"]))}
    fields["inverters"] = tuple(Inverter(**each) for each in fields["inverters"])
    return Site(**fields)

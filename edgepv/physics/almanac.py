"""The sun's position to within a degree and a minute, for checks that should not load pvlib."""

import numpy as np

from edgepv.core.series import Bools, Floats, Ints
from edgepv.core.site import Site
from edgepv.core.times import DAY_S

_S_PER_RADIAN = DAY_S / (2 * np.pi)
_J2000_S = 946_728_000
_OBLIQUITY_DEG = 23.44
_AT_SUNRISE = np.sin(np.radians(-0.83))


def sun_height(site: Site, time_s: Ints | Floats) -> Floats:
    """Return the sine of the sun's elevation."""
    steady, swing = _height_terms(site, time_s)
    height: Floats = steady + swing * np.cos((time_s - nearest_noon(site, time_s)) / _S_PER_RADIAN)
    return height


def sun_position(site: Site, time_s: Floats) -> tuple[Floats, Floats]:
    """Returns the sun's azimuth in compass degrees, and its elevation in degrees."""
    latitude, declination = np.radians(site.latitude), _orbit(time_s)[0]
    hour_angle = (time_s - nearest_noon(site, time_s)) / _S_PER_RADIAN
    south = np.cos(hour_angle) * np.sin(latitude) - np.tan(declination) * np.cos(latitude)
    azimuth = 180 + np.degrees(np.arctan2(np.sin(hour_angle), south))
    return azimuth, np.degrees(np.arcsin(np.clip(sun_height(site, time_s), -1, 1)))


def is_on_sun_path(site: Site, azimuth: Floats, elevation: Floats, within_deg: float) -> Bools:
    """Tells whether the sun comes this near to a place in the sky on some day of the year."""
    latitude, up = np.radians(site.latitude), np.radians(elevation)
    north = np.cos(up) * np.cos(np.radians(azimuth))
    sine_of_declination = np.sin(up) * np.sin(latitude) + north * np.cos(latitude)
    near: Bools = np.abs(sine_of_declination) <= np.sin(np.radians(_OBLIQUITY_DEG + within_deg))
    return near


def nearest_noon(site: Site, time_s: Ints | Floats) -> Floats:
    noon_s = DAY_S / 2 - 240 * site.longitude - _orbit(time_s)[1]
    nearest: Floats = noon_s + DAY_S * np.round((time_s - noon_s) / DAY_S)
    return nearest


def half_day_s(site: Site, noon_s: Floats) -> Floats:
    """Return the time from noon to sunset: 0 in the polar night, and 12 h in the polar day."""
    steady, swing = _height_terms(site, noon_s)
    half: Floats = _S_PER_RADIAN * np.arccos(np.clip((_AT_SUNRISE - steady) / swing, -1, 1))
    return half


def _height_terms(site: Site, time_s: Ints | Floats) -> tuple[Floats, Floats]:
    latitude, declination = np.radians(site.latitude), _orbit(time_s)[0]
    return np.sin(latitude) * np.sin(declination), np.cos(latitude) * np.cos(declination)


def _orbit(time_s: Ints | Floats) -> tuple[Floats, Floats]:
    """Return the declination, and the equation of time in seconds (Astronomical Almanac)."""
    days = (time_s - _J2000_S) / DAY_S
    anomaly = np.radians(357.528 + 0.9856003 * days)
    ahead = np.radians(1.915) * np.sin(anomaly)
    longitude = np.radians(280.46 + 0.9856474 * days) + ahead
    sundial_s = _S_PER_RADIAN * (np.radians(2.466) * np.sin(2 * longitude) - ahead)
    return np.arcsin(0.3978 * np.sin(longitude)), sundial_s

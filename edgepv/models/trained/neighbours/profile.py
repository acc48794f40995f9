"""A site's clear-sky output as a few numbers drawn from its own maxima, with no geometry.

Direct light on any fixed plane is linear in the sun's direction, so one set of weights follows the
seasons. This lets a gateway normalise a neighbour that it knows almost nothing about.
"""

from functools import lru_cache

import numpy as np

from edgepv.core.series import Floats, Ints
from edgepv.core.times import DAY_S

TERMS = 5
# A row of `profiles`: latitude, longitude, the highest output, then a weight for each term.
PROFILE_SIZE = 3 + TERMS

_J2000_S = 946_728_000
_DIFFUSE_FLOOR = 0.06


def sun_terms(time_s: Ints, latitude: float, longitude: float) -> Floats:
    """Return (times, TERMS): direct light from above, east, north and any side, and diffuse.

    The sun is placed by the Astronomical Almanac's short formulae, which is ample here.
    """
    days = (time_s - _J2000_S) / DAY_S
    anomaly = np.radians(357.528 + 0.9856003 * days)
    ecliptic = np.radians(280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly))
    tilt = np.radians(23.436)
    declination = np.arcsin(np.sin(tilt) * np.sin(ecliptic))
    ascension = np.arctan2(np.cos(tilt) * np.sin(ecliptic), np.cos(ecliptic))
    hour = np.radians(280.4606 + 360.98564737 * days + longitude) - ascension
    polar, meridian = np.sin(declination), np.cos(declination) * np.cos(hour)
    sin_lat, cos_lat = np.sin(np.radians(latitude)), np.cos(np.radians(latitude))
    up = np.maximum(sin_lat * polar + cos_lat * meridian, 0)
    east = -np.cos(declination) * np.sin(hour)
    north = cos_lat * polar - sin_lat * meridian
    beam = np.exp(-0.18 / (up + 0.02)) * (up > 0)
    return np.array([beam * up, beam * east, beam * north, beam, np.sqrt(up)]).T


@lru_cache(maxsize=32)
def slot_terms(start_s: int, step_s: int, slots: int, latitude: float, longitude: float) -> Floats:
    """Return `sun_terms` at the middle of each slot. It is cached, since nearby sites share it."""
    terms = sun_terms(start_s + step_s // 2 + step_s * np.arange(slots), latitude, longitude)
    terms.flags.writeable = False
    return terms


def clear_sky_pu(profiles: Floats, start_s: int, step_s: int, slots: int) -> Floats:
    """Return the clear-sky output as (sites, slots), positive exactly where the sun is up."""
    clear = np.empty((len(profiles), slots))
    places, place_of = np.unique(profiles[:, :2], axis=0, return_inverse=True)
    for number, (latitude, longitude) in enumerate(places):
        rows = place_of.ravel() == number
        terms = slot_terms(start_s, step_s, slots, latitude, longitude)
        top = profiles[rows, 2:3]
        clear[rows] = np.clip(profiles[rows, 3:] @ terms.T, _DIFFUSE_FLOOR * top * terms[:, 4], top)
    return clear

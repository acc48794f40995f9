"""From the sky to AC power: planes, horizons, heat and inverters.

This is pvlib's model chain written in numpy, so that the daemon need not load pvlib. Tests check
that both give the same result.
"""

import math
from functools import lru_cache

import numpy as np

from edgepv.core.series import Bools, Floats
from edgepv.core.site import Array, Site
from edgepv.physics.sky import Sky, clear_sky
from edgepv.physics.sun import SunTable

ALBEDO = 0.2
EFFICIENCY = 0.9  # what is left after wiring, mismatch, dirt and the inverter
GAMMA_PER_K = -0.0037
# A horizon whose ends are this close goes all the way round.
_CLOSED_GAP_DEG = 60


def orientation(array: Array, latitude: float) -> tuple[float, float]:
    """Return the array's tilt and azimuth, by default those of a usual roof facing the equator."""
    tilt = min(max(0.75 * abs(latitude), 10.0), 35.0) if array.tilt is None else array.tilt
    return tilt, equator_azimuth(latitude) if array.azimuth is None else array.azimuth


def equator_azimuth(latitude: float) -> float:
    return 180.0 if latitude >= 0 else 0.0


def normals(orientations: Floats) -> Floats:
    """Convert rows of (tilt, azimuth) to unit vectors (east, north, up)."""
    tilt, azimuth = np.radians(orientations).T
    lean = np.sin(tilt)
    return np.array([lean * np.sin(azimuth), lean * np.cos(azimuth), np.cos(tilt)]).T


@lru_cache(maxsize=32)
def _normal(tilt: float, azimuth: float) -> Floats:
    return normals(np.array([[tilt, azimuth]]))


def plane_pu(planes: Floats, sun: SunTable, sky: Sky, lit: Bools | bool = True) -> Floats:
    """Return the power per unit of kWp, before any inverter limit, with a row for each plane.

    `planes` are normal vectors. The models are Hay-Davies transposition, Martin-Ruiz reflection,
    Faiman cell temperature and PVWatts. Where `lit` is false, an obstacle hides both the sun and
    the circumsolar light.
    """
    cos_incidence = np.maximum(np.einsum("pk,k...->p...", planes, sun.direction), 0) * lit
    sky_view = ((1 + planes[:, 2]) / 2).reshape(-1, *[1] * sun.cos_zenith.ndim)
    transmitted = np.expm1(cos_incidence / -0.16) / math.expm1(1 / -0.16)
    # The terms that all planes share are computed once, since there may be many planes.
    circumsolar = sky.dhi * sky.dni / sun.dni_extra
    ground = sky.ghi * ALBEDO
    isotropic = sky.dhi - circumsolar
    diffuse = circumsolar / np.maximum(sun.cos_zenith, 0.01745) * cos_incidence
    diffuse += (isotropic - ground) * sky_view + ground
    beam = sky.dni * cos_incidence
    per_kelvin = GAMMA_PER_K * EFFICIENCY / 1000
    at_air_temp = EFFICIENCY / 1000 + per_kelvin * (sky.temp_c - 25)
    efficiency = at_air_temp + per_kelvin / (25 + 6.84 * sky.wind_m_s) * (beam + diffuse)
    power: Floats = (beam * transmitted + diffuse) * efficiency
    return power


def above_horizon(horizon: tuple[tuple[float, float], ...], sun: SunTable) -> Bools | bool:
    if not horizon:
        return True
    sun_azimuth = np.degrees(np.arctan2(sun.direction[0], sun.direction[1]))
    lit: Bools = sun.cos_zenith >= np.sin(np.radians(skyline_deg(horizon, sun_azimuth)))
    return lit


def skyline_deg(horizon: tuple[tuple[float, float], ...], at_azimuth: Floats) -> Floats:
    """Return the elevation of the horizon at each azimuth.

    The points run clockwise, and may pass through north. Beyond their ends the elevation is 0.
    """
    azimuth, elevation = np.array(horizon).T
    turned = azimuth + 360 * np.cumsum(np.diff(azimuth, prepend=0) < 0)
    if turned[-1] - turned[0] > 360:  # the points are not clockwise, so sort them
        order = np.argsort(azimuth, kind="stable")
        turned, elevation = azimuth[order], elevation[order]
    if turned[-1] - turned[0] >= 360 - _CLOSED_GAP_DEG:
        turned, elevation = np.append(turned, turned[0] + 360), np.append(elevation, elevation[0])
    along = (at_azimuth - turned[0]) % 360 + turned[0]
    return np.asarray(np.interp(along, turned, elevation, right=0))


def arrays_w(site: Site, sun: SunTable, sky: Sky) -> Floats:
    """Return the power of each array. Arrays that exceed a shared inverter's limit are scaled."""
    rows = []
    for array in site.arrays:
        plane = _normal(*orientation(array, site.latitude))
        lit = above_horizon(array.horizon, sun)
        rows.append(1000 * array.kwp * plane_pu(plane, sun, sky, lit)[0])
    power = np.array(rows)
    for inverter in site.inverters:
        its = [array.inverter == inverter.name for array in site.arrays]
        limit_w = inverter.limit_w
        power[its] *= limit_w / np.maximum(power[its].sum(axis=0), limit_w)
    return power


def power_w(site: Site, sun: SunTable, sky: Sky) -> Floats:
    total: Floats = np.minimum(arrays_w(site, sun, sky).sum(axis=0), site.limit_w)
    return total


def clear_sky_w(site: Site, sun: SunTable) -> Floats:
    return power_w(site, sun, clear_sky(sun))

"""One solar day in physical terms: under a clear sky, and under one source's weather."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from edgepv.core.grid import coarsen, fill_between, interpolate_hours, refine
from edgepv.core.series import Bools, Floats
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, HOUR_S, floor_to
from edgepv.models.day_ahead.weather_buffer import FIELDS
from edgepv.physics import sky
from edgepv.physics.power import clear_sky_w, equator_azimuth, normals, plane_pu, power_w
from edgepv.physics.sun import SunTable

# Twilight makes a little power, and an hour that begins in it is not dark.
_COS_DARK = float(np.cos(np.radians(93)))


def solar_day_start(time_s: float, longitude: float) -> int:
    """Days are learned whole, from the full hour nearest to solar midnight."""
    offset_s = round(longitude / 15) * HOUR_S
    return floor_to(time_s + offset_s, DAY_S) - offset_s


@dataclass(frozen=True, eq=False)
class Daylight:
    site: Site
    sun: SunTable
    lit: Bools  # by slot: the sun is up, or only just down
    clear_pu: Floats  # by slot
    planes: Floats  # normals of four other roofs: flat, east, west and steep
    reference_pu: Floats  # by slot: their mean under a clear sky, which fits no roof in particular
    hour_clear_pu: Floats
    hour_ghi_clear: Floats
    hour_planes_pu: Floats  # (4, 24), under a clear sky


@dataclass(frozen=True, eq=False)
class Outlook:
    """Hourly, but for `shape_pu`. Hours that the source is silent on are bridged."""

    known: Bools
    fields: Mapping[str, Floats]
    clearness: Floats  # GHI over clear-sky GHI
    physics_pu: Floats
    planes_pu: Floats
    shape_pu: Floats  # `physics_pu` by slot


def daylight(site: Site, sun: SunTable) -> Daylight:
    steep = (70, equator_azimuth(site.latitude))
    planes = normals(np.array([(0, 0), (45, 90), (45, 270), steep], dtype=float))
    clear = clear_sky_w(site, sun) / site.capacity_w
    others = plane_pu(planes, sun, sky.clear_sky(sun))
    return Daylight(
        site=site,
        sun=sun,
        lit=sun.cos_zenith > _COS_DARK,
        clear_pu=clear,
        planes=planes,
        reference_pu=others.mean(axis=0),
        hour_clear_pu=coarsen(clear),
        hour_ghi_clear=coarsen(sun.ghi_clear),
        hour_planes_pu=coarsen(others),
    )


def outlook(day: Daylight, values: Floats | None) -> Outlook:
    """From a tape's (fields, 24), or from no weather at all."""
    silent = values is None
    rows = np.full((len(FIELDS), 24), np.nan) if values is None else values
    fields = dict(zip(FIELDS, rows, strict=True))
    peer_pu = fields["power_w"] / day.site.capacity_w
    peer_pu = np.where(peer_pu < 4, peer_pu, np.nan)
    told = _clearness(day, fields, peer_pu)
    clearness = fill_between(np.where(day.hour_ghi_clear > 0, told, np.nan), sky.DEFAULT_CLEARNESS)
    weather = _sky(day, fields, clearness)
    shape = power_w(day.site, day.sun, weather) / day.site.capacity_w
    if not np.isnan(peer_pu).all():
        shape = refine(np.where(np.isnan(peer_pu), coarsen(shape), peer_pu), day.clear_pu)
    return Outlook(
        known=~np.isnan(told) | silent,
        fields=fields,
        clearness=clearness,
        physics_pu=coarsen(shape),
        planes_pu=coarsen(plane_pu(day.planes, day.sun, weather)),
        shape_pu=shape,
    )


def _clearness(day: Daylight, fields: Mapping[str, Floats], peer_pu: Floats) -> Floats:
    """From irradiance, else from cloud cover, else from a PV forecast; NaN without any."""
    # With the sun this low a ratio says little, so a few watts on each side steady it.
    clearness = (fields["ghi_w_m2"] + 3) / (day.hour_ghi_clear + 5)
    for other in (
        sky.clearness_from_cloud(fields["cloud_cover_pct"]),
        (peer_pu + 0.006) / (day.hour_clear_pu + 0.01),
    ):
        clearness = np.where(np.isnan(clearness), other, clearness)
    return np.minimum(clearness, 1.3)


def _sky(day: Daylight, fields: Mapping[str, Floats], clearness: Floats) -> sky.Sky:
    given = fields["ghi_w_m2"]
    most = 1.5 * day.hour_ghi_clear + 50
    hourly = np.where(np.isnan(given), clearness * day.hour_ghi_clear, np.minimum(given, most))
    ghi = refine(hourly, day.sun.ghi_clear)
    fraction = sky.diffuse_fraction(ghi, day.sun)
    beam = fields["dni_w_m2"] * coarsen(np.maximum(day.sun.cos_zenith, 0))
    dhi = np.where(np.isnan(fields["dhi_w_m2"]), given - beam, fields["dhi_w_m2"])
    told = np.clip(dhi / np.where(given > 10, given, np.nan), 0, 1)
    if not np.isnan(told).all():
        fraction = interpolate_hours(np.where(np.isnan(told), coarsen(fraction), told))
    return sky.Sky(
        ghi,
        *sky.split(ghi, fraction, day.sun),
        interpolate_hours(fill_between(fields["temp_c"], sky.DEFAULT_TEMP_C)),
        interpolate_hours(fill_between(fields["wind_m_s"], sky.DEFAULT_WIND_M_S)),
    )

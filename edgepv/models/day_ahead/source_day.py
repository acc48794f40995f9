"""One source's weather for a solar day, and the power that physics alone makes of it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from edgepv.core.grid import coarsen, fill_between, interpolate_hours, refine
from edgepv.core.series import Bools, Floats, Ints
from edgepv.models.day_ahead.features import weather_features
from edgepv.models.day_ahead.weather_buffer import FIELDS, NO_WEATHER
from edgepv.models.daylight import MAX_POWER_PU, Daylight
from edgepv.physics import sky
from edgepv.physics.power import plane_pu, power_w


@dataclass(frozen=True, eq=False)
class SourceDay:
    """By hour. Hours that the source has no data for are interpolated, and not `known`."""

    known: Bools
    lead_class: Ints
    fields: Mapping[str, Floats]
    features: dict[str, Floats]
    physics_pu: Floats
    planes_pu: Floats


def source_day(day: Daylight, values: Floats, lead_class: Ints) -> SourceDay:
    """From a weather buffer's (fields, 24)."""
    fields = dict(zip(FIELDS, values, strict=True))
    peer_pu = fields["power_w"] / day.site.capacity_w
    peer_pu = np.where(peer_pu < MAX_POWER_PU, peer_pu, np.nan)
    given = _clearsky_index(day, fields, peer_pu)
    index = np.where(day.hour_ghi_clear > 0, given, np.nan)
    index = fill_between(index, sky.DEFAULT_CLEARSKY_INDEX)
    weather = _sky(day, fields, index)
    power = power_w(day.site, day.sun, weather) / day.site.capacity_w
    if not np.isnan(peer_pu).all():
        power = refine(np.where(np.isnan(peer_pu), coarsen(power), peer_pu), day.clear_pu)
    return SourceDay(
        known=~np.isnan(given) | (lead_class == NO_WEATHER).all(),
        lead_class=lead_class,
        fields=fields,
        features=weather_features(day, fields, index),
        physics_pu=coarsen(power),
        planes_pu=coarsen(plane_pu(day.planes, day.sun, weather)),
    )


def without_weather(day: Daylight) -> SourceDay:
    return source_day(day, np.full((len(FIELDS), 24), np.nan), np.full(24, NO_WEATHER))


def _clearsky_index(day: Daylight, fields: Mapping[str, Floats], peer_pu: Floats) -> Floats:
    """From irradiance, else from cloud cover, else from a PV forecast; NaN without any."""
    # With the sun this low a ratio says little, so a few watts on each side steady it.
    index = (fields["ghi_w_m2"] + 3) / (day.hour_ghi_clear + 5)
    for other in (
        sky.clearsky_index_from_cloud(fields["cloud_cover_pct"]),
        (peer_pu + 0.006) / (day.hour_clear_pu + 0.01),
    ):
        index = np.where(np.isnan(index), other, index)
    return np.minimum(index, 1.3)


def _sky(day: Daylight, fields: Mapping[str, Floats], index: Floats) -> sky.Sky:
    given = fields["ghi_w_m2"]
    most = 1.5 * day.hour_ghi_clear + 50
    hourly = np.where(np.isnan(given), index * day.hour_ghi_clear, np.minimum(given, most))
    ghi = refine(hourly, day.sun.ghi_clear)
    fraction = sky.diffuse_fraction(ghi, day.sun)
    beam = fields["dni_w_m2"] * coarsen(np.maximum(day.sun.cos_zenith, 0))
    dhi = np.where(np.isnan(fields["dhi_w_m2"]), given - beam, fields["dhi_w_m2"])
    told = np.clip(dhi / np.where(given > 10, given, np.nan), 0, 1)
    if not np.isnan(told).all():
        fraction = interpolate_hours(np.where(np.isnan(told), coarsen(fraction), told))
    wind_m_s = sky.WIND_AT_PANELS * fields["wind_m_s"]
    return sky.Sky(
        ghi,
        *sky.split(ghi, fraction, day.sun),
        interpolate_hours(fill_between(fields["temp_c"], sky.DEFAULT_TEMP_C)),
        interpolate_hours(fill_between(wind_m_s, sky.DEFAULT_WIND_M_S)),
    )

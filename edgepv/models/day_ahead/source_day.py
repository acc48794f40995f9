"""The sources' weather for some solar days, and the power that physics alone makes of it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from edgepv.core.grid import coarsen, fill_between, interpolate_hours, refine
from edgepv.core.series import Bools, Floats
from edgepv.models.day_ahead.features import weather_features
from edgepv.models.day_ahead.weather_buffer import FIELDS
from edgepv.models.daylight import MAX_POWER_PU, Daylight, stacked
from edgepv.physics import sky
from edgepv.physics.power import plane_pu, power_w
from edgepv.physics.sun import SunTable

# The other planes only correct a wrong orientation, so one slot in each quarter hour is enough.
_QUARTERS = slice(1, None, 3)
_DEFAULT_AIR = np.array([sky.DEFAULT_TEMP_C, sky.DEFAULT_WIND_M_S])[:, None, None, None]


@dataclass(frozen=True, eq=False)
class SourceDays:
    """The sources' features and physics forecasts, as (days, members, 24).

    Hours that a member has no data for are interpolated, and are not `known`. A member with no data
    at all gets the sky that is assumed without weather.
    """

    known: Bools
    features: dict[str, Floats]
    physics_pu: Floats
    planes_pu: Floats  # (days, members, 4, 24)


def source_days(days: Daylight, values: Floats) -> SourceDays:
    """Apply physics to `stacked` days and the weather buffers' (fields, days, members, 24)."""
    fields = dict(zip(FIELDS, values, strict=True))
    peer_pu = fields["power_w"] / days.site.capacity_w
    peer_pu = np.where(peer_pu < MAX_POWER_PU, peer_pu, np.nan)
    given = _clearsky_index(days, fields, peer_pu)
    index, columns, power = _physics(days, fields, given)
    planes = plane_pu(
        days.planes,
        SunTable(days.sun.start_s, days.sun.rows[..., _QUARTERS].copy()),
        sky.Sky(*(column[..., _QUARTERS].copy() for column in columns)),
    )
    return SourceDays(
        known=~np.isnan(given),
        features=weather_features(days, fields, index),
        physics_pu=np.where(np.isnan(peer_pu), power, peer_pu * (days.hour_clear_pu > 0)),
        planes_pu=coarsen(planes, 4).transpose(1, 2, 0, 3),
    )


def physics_pu(day: Daylight, values: Floats) -> Floats:
    """Return the hourly power that physics alone makes of one day's (fields, 24)."""
    days, fields = stacked([day]), dict(zip(FIELDS, values[:, None, None], strict=True))
    given = _clearsky_index(days, fields, np.full(24, np.nan))
    power: Floats = _physics(days, fields, given)[2][0, 0]
    return power


def _physics(
    days: Daylight, fields: Mapping[str, Floats], given_index: Floats
) -> tuple[Floats, tuple[Floats, ...], Floats]:
    """Return the clear-sky index with its gaps filled, the columns of a `Sky`, and the power."""
    index = np.where(days.hour_ghi_clear > 0, given_index, np.nan)
    index = fill_between(index, sky.DEFAULT_CLEARSKY_INDEX)
    air = np.array([fields["temp_c"], sky.WIND_AT_PANELS * fields["wind_m_s"]])
    columns = (*_light(days, fields, index), *interpolate_hours(fill_between(air, _DEFAULT_AIR)))
    power = coarsen(power_w(days.site, days.sun, sky.Sky(*columns))) / days.site.capacity_w
    return index, columns, power


def _clearsky_index(days: Daylight, fields: Mapping[str, Floats], peer_pu: Floats) -> Floats:
    """Return the clear-sky index from irradiance, else cloud cover, else a PV forecast, or NaN."""
    # At a low sun the ratio is unstable, so a few watts are added to both sides.
    index = (fields["ghi_w_m2"] + 3) / (days.hour_ghi_clear + 5)
    for other in (
        sky.clearsky_index_from_cloud(fields["cloud_cover_pct"]),
        (peer_pu + 0.006) / (days.hour_clear_pu + 0.01),
    ):
        index = np.where(np.isnan(index), other, index)
    return np.minimum(index, 1.3)


def _light(
    days: Daylight, fields: Mapping[str, Floats], index: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return GHI, DNI and DHI by slot."""
    given = fields["ghi_w_m2"]
    most = 1.5 * days.hour_ghi_clear + 50
    hourly = np.where(np.isnan(given), index * days.hour_ghi_clear, np.minimum(given, most))
    ghi = refine(hourly, days.sun.ghi_clear)
    fraction = sky.diffuse_fraction(ghi, days.sun)
    beam = fields["dni_w_m2"] * coarsen(np.maximum(days.sun.cos_zenith, 0))
    dhi = np.where(np.isnan(fields["dhi_w_m2"]), given - beam, fields["dhi_w_m2"])
    told = np.minimum(np.maximum(dhi / np.where(given > 10, given, np.nan), 0), 1)
    if (tells := ~np.isnan(told).all(axis=-1, keepdims=True)).any():
        by_hour = np.where(np.isnan(told), coarsen(fraction), told)
        fraction = np.where(tells, interpolate_hours(by_hour), fraction)
    return ghi, *sky.split(ghi, fraction, days.sun)

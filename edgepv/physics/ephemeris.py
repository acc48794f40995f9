"""Filling the sun table from pvlib. The resident daemon leaves this to a child process."""

import numpy as np
import pandas as pd
import pvlib

from edgepv.core.series import Bools, Floats, Ints
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, SLOT_S, floor_to
from edgepv.physics.sun import BLOCK_S, SunSource, SunTable, from_blocks


def compute_sun(site: Site, start_s: int, end_s: int) -> SunTable:
    """Compute the sun and the Ineichen-Perez clear sky, with pvlib's Linke turbidity."""
    start_s = floor_to(start_s, SLOT_S)
    time_s = np.arange(start_s, end_s, SLOT_S) + SLOT_S // 2
    altitude_m, zenith, azimuth = _position(site, time_s)
    pressure_pa = pvlib.atmosphere.alt2pres(altitude_m)
    airmass = pvlib.atmosphere.get_absolute_airmass(
        pvlib.atmosphere.get_relative_airmass(zenith), pressure_pa
    )
    # pvlib has one turbidity and one distance of the sun for each date, so it is asked once a date.
    days, day = np.unique(time_s // DAY_S, return_inverse=True)
    dates = pd.to_datetime(days * DAY_S, unit="s", utc=True)
    turbidity = pvlib.clearsky.lookup_linke_turbidity(dates, site.latitude, site.longitude)
    dni_extra = pvlib.irradiance.get_extra_radiation(dates).to_numpy()[day]
    with np.errstate(divide="ignore", invalid="ignore"):  # at night
        clear = pvlib.clearsky.ineichen(
            zenith, airmass, turbidity.to_numpy()[day], altitude_m, dni_extra
        )
    zenith, azimuth = np.radians(zenith), np.radians(azimuth)
    rows = np.array([
        np.sin(zenith) * np.sin(azimuth), np.sin(zenith) * np.cos(azimuth), np.cos(zenith),
        clear["ghi"], clear["dni"], clear["dhi"], dni_extra,
    ])  # fmt: skip
    return SunTable(start_s, np.nan_to_num(rows).astype(np.float32).astype(np.float64))


def above_the_horizon(site: Site, time_s: Ints) -> Bools:
    distinct_s, rows = np.unique(time_s, return_inverse=True)
    return _position(site, distinct_s)[1][rows] < 90


def _position(site: Site, time_s: Ints) -> tuple[float, Floats, Floats]:
    """Return the site's altitude, and the sun's apparent zenith and azimuth."""
    times = pd.to_datetime(time_s, unit="s", utc=True)
    altitude_m = site.altitude_m
    if altitude_m is None:
        altitude_m = pvlib.location.lookup_altitude(site.latitude, site.longitude)
    pressure_pa = pvlib.atmosphere.alt2pres(altitude_m)
    # Within 0.01° of the default algorithm, and several times faster.
    position = pvlib.solarposition.ephemeris(times, site.latitude, site.longitude, pressure_pa)
    return altitude_m, position["apparent_zenith"].to_numpy(), position["azimuth"].to_numpy()


def sun_source(site: Site) -> SunSource:
    return from_blocks(lambda index: compute_sun(site, index * BLOCK_S, (index + 1) * BLOCK_S))

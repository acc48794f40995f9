"""A simulated roof and weather service, driven by the typical year that pvlib ships.

The weather is NREL's TMY3 for Greensboro, North Carolina. The roof's power comes from pvlib's own
models, not from edgepv's, and the roof differs from what its owner wrote in `site.toml`.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib

from edgepv.core.grid import coarsen, interpolate_hours
from edgepv.core.series import Floats, Ints, Readings, WeatherRun
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S

LATITUDE, LONGITUDE, ALTITUDE_M = 36.1, -79.95, 273
KWP, TILT, INVERTER_KW = 6.0, 30, 5.0
TRUE_AZIMUTH, WRITTEN_AZIMUTH = 140, 180
SITE_TOML = f"""
[site]
name = "simulated-roof"
latitude = {LATITUDE}
longitude = {LONGITUDE}
altitude_m = {ALTITUDE_M}
timezone = "America/New_York"

[[array]]
kwp = {KWP}
tilt = {TILT}
azimuth = {WRITTEN_AZIMUTH}
inverter = "main"

[[inverter]]
name = "main"
max_kw = {INVERTER_KW}
"""
_YEAR = 2026
_RUN_HOURS = 5 * 24


@dataclass(frozen=True, eq=False)
class World:
    readings: Readings
    runs: tuple[WeatherRun, ...]  # two a day


def simulate(start_s: int, end_s: int, seed: int = 0) -> World:
    """From one UTC midnight to another, within one year that is no leap year."""
    random = np.random.default_rng(seed)
    hours_s = np.arange(start_s, end_s + _RUN_HOURS * HOUR_S, HOUR_S)
    slots_s = np.arange(hours_s[0], hours_s[-1] + HOUR_S, SLOT_S)
    weather = _typical_year().loc[pd.to_datetime(hours_s, unit="s", utc=True)]
    times = pd.to_datetime(slots_s + SLOT_S // 2, unit="s", utc=True)
    place = pvlib.location.Location(LATITUDE, LONGITUDE, altitude=ALTITUDE_M)
    sun = place.get_solarposition(times, method="ephemeris")
    clear = place.get_clearsky(times, solar_position=sun)["ghi"].to_numpy()
    clear_hourly = coarsen(clear)
    share = np.clip((weather["ghi"].to_numpy() + 7) / (clear_hourly + 10), 0, 1.1)
    # The file is hourly. Passing clouds are added, most under a broken sky.
    smooth = interpolate_hours(share)
    passing = 0.9 * smooth * np.abs(1 - smooth) * _wander(random, len(slots_s), 0.75)
    ghi = clear * np.clip(smooth + passing * 0.5, 0.03, 1.15)
    temp_c = weather["temp_air"].to_numpy()
    power_w = _power_w(times, sun, ghi, interpolate_hours(temp_c))
    runs = tuple(
        _forecast(random, hours_s, first, share, clear_hourly, temp_c)
        for first in range(0, (end_s - start_s) // HOUR_S, DAY_S // HOUR_S // 2)
    )
    return World(Readings(slots_s, SLOT_S, power_w).between(start_s, end_s), runs)


def _typical_year() -> pd.DataFrame:
    path = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"
    table: pd.DataFrame = pvlib.iotools.read_tmy3(path, coerce_year=_YEAR, map_variables=True)[0]
    # Its stamps mark the hour's end.
    return table.set_axis(pd.DatetimeIndex(table.index).tz_convert("UTC") - pd.Timedelta(hours=1))


def _power_w(times: pd.DatetimeIndex, sun: pd.DataFrame, ghi: Floats, temp_c: Floats) -> Floats:
    zenith, azimuth = sun["apparent_zenith"].to_numpy(), sun["azimuth"].to_numpy()
    split = pvlib.irradiance.erbs(ghi, zenith, times.day_of_year.to_numpy())
    poa = pvlib.irradiance.get_total_irradiance(
        TILT, TRUE_AZIMUTH, zenith, azimuth, split["dni"], ghi, split["dhi"]
    )["poa_global"]
    dc_w = pvlib.pvsystem.pvwatts_dc(poa, pvlib.temperature.faiman(poa, temp_c), 1000 * KWP, -0.004)
    ac_w: Floats = pvlib.inverter.pvwatts(0.93 * np.nan_to_num(dc_w), 1000 * INVERTER_KW / 0.96)
    return ac_w.round(1)


def _forecast(
    random: np.random.Generator,
    hours_s: Ints,
    first: int,
    share: Floats,
    clear: Floats,
    temp_c: Floats,
) -> WeatherRun:
    """The truth blurred over five hours, with an error that grows with the lead."""
    rows = slice(first, first + _RUN_HOURS)
    weights = np.ones(5)
    blurred = np.convolve(share * (clear + 1), weights, "same") / np.convolve(
        clear + 1, weights, "same"
    )
    error = np.linspace(0.1, 0.3, _RUN_HOURS) * _wander(random, _RUN_HOURS, 0.9)
    told = np.clip(blurred[rows] + error, 0.1, 1)
    fields = {"ghi_w_m2": told * clear[rows], "temp_c": temp_c[rows]}
    return WeatherRun("open-meteo", int(hours_s[first]), hours_s[rows], HOUR_S, fields)


def _wander(random: np.random.Generator, count: int, memory: float) -> Floats:
    """Noise of unit size in which each value keeps `memory` of the one before."""
    kernel = memory ** np.arange(60) * np.sqrt(1 - memory**2)
    return np.convolve(random.standard_normal(count + 59), kernel, "valid")

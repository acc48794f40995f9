"""A simulated roof and its forecasts, driven by the typical year that pvlib ships.

The weather is NREL's TMY3 for Greensboro, North Carolina. The roof's power comes from pvlib's own
models, not from edgepv's, and the roof differs from what its owner wrote in `site.toml`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib

from edgepv.core.grid import coarsen, interpolate_hours
from edgepv.core.series import Floats, Readings, WeatherRun
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S, SLOTS_PER_HOUR
from edgepv.history.observed_runs import observed_runs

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
_RUN_HOURS = 9 * 24
_RIVAL_HOURS = 3 * 24
# Of a forecast's error variance, the part that all forecasts have in common.
_SHARED_ERROR = 0.6
_SATELLITE_ERROR = 0.08  # as a share of an hour's irradiance
_TREE_OPACITY = 0.85


@dataclass(frozen=True, eq=False)
class World:
    readings: Readings
    runs: tuple[WeatherRun, ...]  # two a day of each source
    observed: tuple[WeatherRun, ...] = ()  # the sky as a satellite would have seen it


@dataclass(frozen=True)
class Trouble:
    """A tree that hides the morning sun, and a string that fails at `failure_s` for good."""

    failure_s: int
    strings: int = 2
    tree_azimuths: tuple[float, float] = (70, 110)
    tree_elevation: float = 30


def simulate(
    start_s: int,
    end_s: int,
    seed: int = 0,
    sources: Sequence[str] = ("open-meteo",),
    rival: str | None = None,
    trouble: Trouble | None = None,
) -> World:
    """Simulate the days between two UTC midnights, within one year that is no leap year.

    The `rival` forecasts power from weather as good as any source's, for the roof as written.
    """
    random = np.random.default_rng(seed)
    hours_s = np.arange(start_s, end_s + _RUN_HOURS * HOUR_S, HOUR_S)
    slots_s = np.arange(hours_s[0], hours_s[-1] + HOUR_S, SLOT_S)
    year = _typical_year()
    weather = year.iloc[(hours_s - int(year.index[0].timestamp())) // HOUR_S % len(year)]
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
    power_w = _power_w(sun, ghi, interpolate_hours(temp_c), TRUE_AZIMUTH, trouble)
    weights = np.ones(5)  # no forecast knows the hour of a cloud
    blurred = np.convolve(share * (clear_hourly + 1), weights, "same")
    blurred /= np.convolve(clear_hourly + 1, weights, "same")
    mid_hour_sun, runs = sun.iloc[SLOTS_PER_HOUR // 2 :: SLOTS_PER_HOUR], []
    for first in range(0, (end_s - start_s) // HOUR_S, DAY_S // HOUR_S // 2):
        rows, issue_s = slice(first, first + _RUN_HOURS), int(hours_s[first])
        *told, rivals = clear_hourly[rows] * _with_errors(random, blurred[rows], len(sources) + 1)
        for source, each in zip(sources, told, strict=True):
            fields = {"ghi_w_m2": each, "temp_c": temp_c[rows]}
            runs.append(WeatherRun(source, issue_s, hours_s[rows], HOUR_S, fields))
        if rival:
            rows = slice(first, first + _RIVAL_HOURS)
            its = mid_hour_sun.iloc[rows], rivals[:_RIVAL_HOURS], temp_c[rows]
            fields = {"power_w": _power_w(*its, WRITTEN_AZIMUTH)}
            runs.append(WeatherRun(rival, issue_s, hours_s[rows], HOUR_S, fields))
    seen = coarsen(ghi) * (1 + _SATELLITE_ERROR * _wander(random, len(hours_s), 0.5))
    observed = observed_runs(hours_s, HOUR_S, {"ghi_w_m2": seen.round()}, LONGITUDE)
    readings = Readings(slots_s, SLOT_S, power_w).between(start_s, end_s)
    return World(readings, tuple(runs), tuple(observed))


def _typical_year() -> pd.DataFrame:
    path = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"
    table: pd.DataFrame = pvlib.iotools.read_tmy3(path, coerce_year=_YEAR, map_variables=True)[0]
    # Its stamps mark the hour's end.
    return table.set_axis(pd.DatetimeIndex(table.index).tz_convert("UTC") - pd.Timedelta(hours=1))


def _power_w(
    sun: pd.DataFrame, ghi: Floats, temp_c: Floats, facing: float, trouble: Trouble | None = None
) -> Floats:
    zenith, azimuth = sun["apparent_zenith"].to_numpy(), sun["azimuth"].to_numpy()
    split = pvlib.irradiance.erbs(ghi, zenith, pd.DatetimeIndex(sun.index).day_of_year.to_numpy())
    dni, working = split["dni"], np.ones(len(ghi))
    if trouble:
        left, right = trouble.tree_azimuths
        hidden = (left < azimuth) & (azimuth < right) & (90 - zenith < trouble.tree_elevation)
        dni = np.where(hidden, (1 - _TREE_OPACITY) * dni, dni)
        has_failed = sun.index >= pd.Timestamp(trouble.failure_s, unit="s", tz="UTC")
        working -= has_failed / trouble.strings
    poa = pvlib.irradiance.get_total_irradiance(
        TILT, facing, zenith, azimuth, dni, ghi, split["dhi"]
    )["poa_global"]
    dc_w = pvlib.pvsystem.pvwatts_dc(poa, pvlib.temperature.faiman(poa, temp_c), 1000 * KWP, -0.004)
    dc_w = 0.93 * working * np.nan_to_num(dc_w)
    ac_w: Floats = pvlib.inverter.pvwatts(dc_w, 1000 * INVERTER_KW / 0.96)
    return ac_w.round(1)


def _with_errors(random: np.random.Generator, clearsky_index: Floats, count: int) -> Floats:
    """Return a row for each of `count` forecasts, whose correlated errors grow with the lead."""
    shared, *own = (_wander(random, _RUN_HOURS, 0.9) for _ in range(count + 1))
    errors = np.sqrt(_SHARED_ERROR) * shared + np.sqrt(1 - _SHARED_ERROR) * np.array(own)
    told: Floats = np.clip(clearsky_index + np.linspace(0.1, 0.45, _RUN_HOURS) * errors, 0.1, 1)
    return told


def _wander(random: np.random.Generator, count: int, memory: float) -> Floats:
    """Return noise of unit variance, in which each value keeps `memory` of the one before."""
    kernel = memory ** np.arange(60) * np.sqrt(1 - memory**2)
    return np.convolve(random.standard_normal(count + 59), kernel, "valid")

"""A simulated rooftop fleet: pvlib under moving, evolving clouds."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pvlib

from edgepv.core.errors import InputError
from edgepv.core.series import Floats, WeatherRun
from edgepv.core.site import require_range
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S
from edgepv_training.fleet.data.fleet import MAX_READINGS, MAX_SITES, Fleet, Member, Singles
from edgepv_training.fleet.simulate.clouds import (
    Sky,
    clear_sky_index,
    cloud_fraction,
    make_sky,
    wander,
)

_VALUES_AT_ONCE = 200_000
_RUN_HOURS = 60


@dataclass(frozen=True)
class Scenario:
    sites: int = 100
    days: int = 90
    step_s: int = 900
    start_s: int = 1_740_787_200  # 2025-03-01
    latitude: float = 47.0
    longitude: float = 8.0
    width_km: float = 60.0
    wind_from: float = 270.0  # the prevailing wind; it veers by about 30° from day to day
    wind_m_s: float = 7.0
    weather: bool = False  # also make a day-ahead weather forecast for each site
    seed: int = 0

    def __post_init__(self) -> None:
        require_range("sites", self.sites, 1, MAX_SITES)
        require_range("days", self.days, 1, 1100)
        require_range("latitude", self.latitude, -80, 80)
        require_range("longitude", self.longitude, -180, 180)
        require_range("width in km", self.width_km, 1, 500)
        require_range("wind direction", self.wind_from, 0, 360)
        require_range("wind speed in m/s", self.wind_m_s, 0, 50)
        require_range("seed", self.seed, 0, 2**32)
        if self.step_s % SLOT_S or HOUR_S % self.step_s:
            raise InputError("the step must be 5, 10, 15, 20, 30 or 60 minutes")
        if self.sites * self.days * DAY_S // self.step_s > MAX_READINGS:
            raise InputError(f"that is over {MAX_READINGS:,} readings; take fewer sites or days")


def simulate(scenario: Scenario) -> Fleet:
    """Simulate a fleet. The same scenario always gives the same fleet."""
    roofs_rng, sky_rng, weather_rng = np.random.default_rng(scenario.seed).spawn(3)
    position_km = _positions_km(roofs_rng, scenario)
    members = _members(roofs_rng, scenario, position_km)
    # Two extra days give the last weather forecast something to forecast.
    slots = (scenario.days + 2) * DAY_S // scenario.step_s
    sky = make_sky(sky_rng, slots, scenario.step_s, scenario.wind_from, scenario.wind_m_s)
    air = _sun_and_air(sky_rng, scenario, slots)
    measured = air[: scenario.days * DAY_S // scenario.step_s]
    power_w = _power_w(roofs_rng, members, position_km, sky, measured)
    runs = _runs(weather_rng, scenario, members, position_km, sky, air) if scenario.weather else {}
    return Fleet(members, scenario.start_s, scenario.step_s, power_w, runs, simulated=True)


def _positions_km(rng: np.random.Generator, scenario: Scenario) -> Floats:
    """Draw the positions from a Gaussian mixture, like towns of uneven size."""
    towns = max(4, round(np.sqrt(scenario.sites)))
    centres = rng.uniform(-0.45, 0.45, (towns, 2))
    town = rng.choice(towns, scenario.sites, p=rng.dirichlet(np.full(towns, 3.0)))
    places_km: Floats = scenario.width_km * (
        centres[town] + rng.normal(0, 0.06, (scenario.sites, 2))
    )
    return places_km


def _members(
    rng: np.random.Generator, scenario: Scenario, position_km: Floats
) -> tuple[Member, ...]:
    count = scenario.sites
    latitude = scenario.latitude + position_km[:, 1] / 111.2
    east = position_km[:, 0] / (111.2 * np.cos(np.radians(scenario.latitude)))
    longitude = (scenario.longitude + east + 180) % 360 - 180
    capacity_w = np.clip(rng.lognormal(np.log(8000), 0.6, count), 1500, 100_000).round(-2)
    tilt = np.clip(rng.normal(28, 10, count), 5, 55).round()
    azimuth = ((180 if scenario.latitude >= 0 else 0) + rng.normal(0, 35, count)).round() % 360
    columns = (latitude.round(5), longitude.round(5), capacity_w, tilt, azimuth)
    return tuple(
        Member(f"sim{number:0{len(str(count - 1))}}", *values)
        for number, values in enumerate(zip(*(c.tolist() for c in columns), strict=True))
    )


def _sun_and_air(rng: np.random.Generator, scenario: Scenario, slots: int) -> pd.DataFrame:
    """Return the sun and the temperature for all sites. Sunrise differs by only a minute or two."""
    middle_s = scenario.start_s + scenario.step_s * (np.arange(slots) + 0.5)
    times = pd.to_datetime(middle_s, unit="s", utc=True)
    place = pvlib.location.Location(scenario.latitude, scenario.longitude, altitude=0)
    air: pd.DataFrame = place.get_solarposition(times, method="ephemeris")
    air["clear_ghi"] = place.get_clearsky(times, solar_position=air)["ghi"]
    air["dni_extra"] = pvlib.irradiance.get_extra_radiation(times)
    air["day"] = times.day_of_year
    summer = -np.cos(2 * np.pi * (air["day"] - 20) / 365) * scenario.latitude / 5
    afternoon = -5 * np.cos(2 * np.pi * (air["solar_time"] - 3) / 24)
    spell = 3 * wander(rng, (slots,), 3 * DAY_S / scenario.step_s)
    air["temp_c"] = 28 - abs(scenario.latitude) / 2.7 + summer + afternoon + spell
    return air


def _power_w(
    rng: np.random.Generator,
    members: tuple[Member, ...],
    position_km: Floats,
    sky: Sky,
    air: pd.DataFrame,
) -> Singles:
    tilt, azimuth, capacity_w = np.array([(m.tilt, m.azimuth, m.capacity_w) for m in members]).T
    kept = rng.uniform(0.82, 0.94, len(members))
    limit_w = capacity_w * rng.uniform(0.8, 1.05, len(members))
    power_w = np.zeros((len(members), len(air)), dtype=np.float32)
    columns = {name: air[name].to_numpy() for name in air}
    stride = max(_VALUES_AT_ONCE // len(members), 1)
    for first in range(0, len(air), stride):
        slots = slice(first, min(first + stride, len(air)))
        lit = np.flatnonzero(columns["clear_ghi"][slots] > 0)
        now = {name: values[first + lit, None] for name, values in columns.items()}
        ghi = now["clear_ghi"] * clear_sky_index(sky.field(position_km, slots)[lit])
        split = pvlib.irradiance.erbs(ghi, now["apparent_zenith"], now["day"])
        poa = pvlib.irradiance.get_total_irradiance(
            tilt, azimuth, now["apparent_zenith"], now["azimuth"],
            split["dni"], ghi, split["dhi"], now["dni_extra"], model="haydavies",
        )["poa_global"]  # fmt: skip
        cell_c = pvlib.temperature.faiman(poa, now["temp_c"])
        dc_w = pvlib.pvsystem.pvwatts_dc(poa, cell_c, capacity_w, -0.0037)
        noise = 1 + 0.01 * rng.standard_normal(dc_w.shape)
        power_w[:, first + lit] = np.minimum(dc_w * kept * noise, limit_w).round().T
    return power_w


def _runs(
    rng: np.random.Generator,
    scenario: Scenario,
    members: tuple[Member, ...],
    position_km: Floats,
    sky: Sky,
    air: pd.DataFrame,
) -> dict[str, tuple[WeatherRun, ...]]:
    """Simulate a daily run at 00:00 UTC, which sees only the large clouds, and with an error."""
    per_hour = HOUR_S // scenario.step_s
    runs: list[list[WeatherRun]] = [[] for _ in members]
    for day in range(scenario.days):
        slots = slice(24 * day * per_hour, (24 * day + _RUN_HOURS) * per_hour)
        error = wander(rng, (_RUN_HOURS * per_hour, 1), 12 * per_hour).astype(np.float32)
        error *= np.linspace(0.35, 0.7, len(error), dtype=np.float32)[:, None]
        field = sky.field(position_km, slots, foreseen=True) + error
        clear_ghi, temp_c = (air[name].to_numpy()[slots, None] for name in ("clear_ghi", "temp_c"))
        values = {
            "cloud_cover_pct": 100 * cloud_fraction(field, 1.5),
            "ghi_w_m2": clear_ghi * clear_sky_index(field, 1.5),
            "temp_c": np.broadcast_to(temp_c - 2 * error, field.shape),
        }
        hourly = {
            name: fine.reshape(_RUN_HOURS, per_hour, -1).mean(axis=1, dtype=float).round(1).T.copy()
            for name, fine in values.items()
        }
        issue_s = scenario.start_s + day * DAY_S
        time_s = issue_s + HOUR_S * np.arange(_RUN_HOURS)
        for row, site_runs in enumerate(runs):
            fields = {name: series[row] for name, series in hourly.items()}
            site_runs.append(WeatherRun("simulated", issue_s, time_s, HOUR_S, fields))
    return {member.name: tuple(found) for member, found in zip(members, runs, strict=True)}

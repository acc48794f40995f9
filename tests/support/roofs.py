"""A simulated roof under seeded weather, and a gateway that has watched it."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from edgepv.core.grid import coarsen, interpolate_hours
from edgepv.core.series import Readings, WeatherRun
from edgepv.core.site import Array, Inverter, Site
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S, parse_time
from edgepv.forecaster.forecaster import Forecaster
from edgepv.forecaster.replay import feed
from edgepv.physics import sky
from edgepv.physics.ephemeris import sun_source
from edgepv.physics.power import power_w

SITE = Site("roof", 52.0, 5.0, "Europe/Amsterdam", (Array(5, 30, 180),), altitude_m=0)
START_S = parse_time("2026-05-01")


@cache
def _sun_at(latitude, longitude):
    return sun_source(replace(SITE, latitude=latitude, longitude=longitude))


def sun_of(site):
    return _sun_at(site.latitude, site.longitude)


def with_array(*args, **keywords):
    return replace(SITE, arrays=(Array(*args, **keywords),))


def limited_to(max_kw):
    return replace(SITE, arrays=(Array(5, 30, 180, "main"),), inverters=(Inverter("main", max_kw),))


@dataclass(frozen=True, eq=False)
class Roof:
    """Days count from `start_s`, and hours are UTC."""

    site: Site
    start_s: int
    readings: Readings
    runs: tuple[WeatherRun, ...]  # one at the start of each day

    def at(self, day, hour=0):
        return self.start_s + day * DAY_S + round(hour * HOUR_S)

    def during(self, days, hours=(0, 24)):
        day, into_s = np.divmod(self.readings.time_s - self.start_s, DAY_S)
        return np.isin(day, days) & (into_s >= hours[0] * HOUR_S) & (into_s < hours[1] * HOUR_S)

    def metered(self, where, power_w, curtailed=None):
        """The same roof, with other readings in some slots."""
        power_w = np.where(where, power_w, self.readings.power_w)
        return replace(self, readings=replace(self.readings, power_w=power_w, curtailed=curtailed))

    def gateway(self, day, hour=0, site=None, **options):
        site = site or self.site
        forecaster = Forecaster(site, sun_of(site), **options)
        feed(forecaster, self.readings, self.runs, self.at(day, hour))
        return forecaster

    def forecast(self, day, hour=0, **options):
        return self.gateway(day, hour, **options).forecast(self.at(day, hour))

    def hourly_w(self, day):
        return coarsen(self.readings.power_w[self.during([day])])

    def expected_w(self, day, **options):
        """The day's hours as forecast at its start."""
        return self.forecast(day, **options).power_w(HOUR_S)[:24]


def simulated_roof(days, site=SITE, start_s=START_S, cloudy=True, doubt=0.15, seed=0):
    """A third of the cloudy days are clear. `doubt` is the weather service's error."""
    random = np.random.default_rng(seed)
    hours = 24 * (days + 4)
    sun = sun_of(site)(start_s, start_s + hours * HOUR_S)
    daily = np.minimum(random.uniform(0.15, 1.45, days + 4), 1) if cloudy else np.ones(days + 4)
    broken = np.repeat(4 * daily * (1 - daily), 24)
    share = np.clip(np.repeat(daily, 24) + 0.15 * broken * wander(random, hours, 0.6), 0.08, 1)
    passing = 0.1 * np.repeat(broken, 12) * wander(random, 12 * hours, 0.8)
    ghi = sun.ghi_clear * np.clip(interpolate_hours(share) + passing, 0.05, 1.05)
    light = sky.Sky(ghi, *sky.split(ghi, sky.diffuse_fraction(ghi, sun), sun))
    slots = 288 * days
    time_s = start_s + SLOT_S * np.arange(slots)
    readings = Readings(time_s, SLOT_S, power_w(site, sun, light)[:slots].round(1))
    clear, runs = coarsen(sun.ghi_clear), []
    for day in range(days + 1):
        rows = np.arange(24 * day, 24 * day + 96)
        error = doubt * (0.15 + broken[rows]) * np.linspace(1, 2.5, 96) * wander(random, 96, 0.9)
        fields = {"ghi_w_m2": clear[rows] * np.clip(share[rows] + error, 0.05, 1)}
        runs.append(
            WeatherRun("service", start_s + day * DAY_S, start_s + HOUR_S * rows, HOUR_S, fields)
        )
    return Roof(site, start_s, readings, tuple(runs))


def wander(random, count, memory):
    kernel = memory ** np.arange(40) * np.sqrt(1 - memory**2)
    return np.convolve(random.standard_normal(count + 39), kernel, "valid")


def codes(notices):
    return {notice.code for notice in notices}


def rmse(a, b):
    return float(np.sqrt(np.mean((a - b) ** 2)))

"""A simulated roof whose weather several simulated models forecast for eight days.

Cloudiness is a normal variable. A model's is correlated with the true one, less so as the lead
grows, and has the same variance: like a real model, it shows clear and dark days at any lead.
"""

from collections import namedtuple
from dataclasses import dataclass, replace

import numpy as np

from edgepv.core.grid import coarsen, interpolate_hours
from edgepv.core.series import Readings, WeatherRun
from edgepv.core.times import HOUR_S, SLOT_S
from edgepv.forecaster.forecaster import Forecaster
from edgepv.forecaster.replay import replay
from edgepv.physics import sky
from edgepv.physics.power import power_w
from tests.support.roofs import SITE, START_S, Roof, sun_of, wander

HOURS = 8 * 24
SHARED_VARIANCE = 0.5  # of the models' errors
CORRELATION = 0.9 * np.exp(-((np.arange(HOURS) / 150) ** 2))  # 0.3 on the seventh day


@dataclass(frozen=True)
class Model:
    name: str
    gain: float = 1.0  # of its irradiance
    hours: int = HOURS


WeekScores = namedtuple("WeekScores", "rmse_pct hours_in_band_pct days_in_band_pct")
FOUR = (Model("a"), Model("b", 0.95), Model("c", hours=180), Model("d", 1.1))


def roof_with_models(days, models=FOUR, seed=0, output=0.85, site=SITE, start_s=START_S):
    """Each model has a run at the start of each day. `output` is the roof's, over physics."""
    random = np.random.default_rng(seed)
    hours = 24 * days + HOURS
    sun = sun_of(site)(start_s, start_s + hours * HOUR_S)
    true = _cloudiness(random, hours)
    ghi = sun.ghi_clear * interpolate_hours(_clearsky_index(true))
    light = sky.Sky(ghi, *sky.split(ghi, sky.diffuse_fraction(ghi, sun), sun))
    made_w = output * power_w(site, sun, light)[: 288 * days]
    readings = Readings(start_s + SLOT_S * np.arange(len(made_w)), SLOT_S, made_w.round(1))
    clear, runs = coarsen(sun.ghi_clear), []
    for day in range(days + 1):
        rows = 24 * day + np.arange(HOURS)
        time_s, shared = start_s + HOUR_S * rows, _cloudiness(random, HOURS)
        for model in models:
            own = _cloudiness(random, HOURS)
            error = np.sqrt(SHARED_VARIANCE) * shared + np.sqrt(1 - SHARED_VARIANCE) * own
            told = CORRELATION * true[rows] + np.sqrt(1 - CORRELATION**2) * error
            fields = {"ghi_w_m2": (model.gain * clear[rows] * _clearsky_index(told))[: model.hours]}
            runs.append(
                WeatherRun(model.name, int(time_s[0]), time_s[: model.hours], HOUR_S, fields)
            )
    return Roof(site, start_s, readings, tuple(runs))


def keeping(roof, *names, others_from_day=None):
    """With only these sources, or with the others added on a later day."""
    from_s = np.inf if others_from_day is None else roof.at(others_from_day)
    runs = (run for run in roof.runs if run.source in names or run.issue_s >= from_s)
    return replace(roof, runs=tuple(runs))


def with_copy(roof, name):
    """With that source once more, under another name."""
    copies = [replace(run, source="copy") for run in roof.runs if run.source == name]
    return replace(roof, runs=tuple(sorted((*roof.runs, *copies), key=lambda run: run.issue_s)))


def week_scores(roof, days):
    """Of forecasts at the start of these days, each by day ahead: the hourly RMSE in % of kWp, and
    the % of hours and of days in their band. An hour counts if it made any power to speak of."""
    gateway = Forecaster(roof.site, sun_of(roof.site))
    hourly_w, scores = coarsen(roof.readings.power_w).reshape(-1, 24), []
    times_s = replay(gateway, roof.readings, roof.runs, map(roof.at, days))
    for day, now_s in zip(days, times_s, strict=True):
        forecast, made_w = gateway.forecast(now_s, end_s=roof.at(day + 7)), hourly_w[day : day + 7]
        slots, lit = forecast.slots(HOUR_S), made_w > 0.005 * roof.site.capacity_w
        power_w, low_w, high_w = np.reshape([slots.power_w, slots.p10_w, slots.p90_w], (3, 7, 24))
        bands = [forecast.energy(roof.at(each), roof.at(each + 1)) for each in range(day, day + 7)]
        made_kwh = made_w.sum(axis=1) / 1000
        scores.append([
            np.mean(((power_w - made_w) / roof.site.capacity_w) ** 2, axis=1, where=lit),
            np.mean((low_w <= made_w) & (made_w <= high_w), axis=1, where=lit),
            [b.p10_kwh <= kwh <= b.p90_kwh for b, kwh in zip(bands, made_kwh, strict=True)],
        ])  # fmt: skip
    squared, hours, whole_days = np.mean(scores, axis=0)
    return WeekScores(100 * np.sqrt(squared), 100 * hours, 100 * whole_days)


def _cloudiness(random, hours):
    by_day = wander(random, hours // 24 + 1, 0.35)
    slow = np.interp(np.arange(hours), 24 * np.arange(len(by_day)) + 12, by_day)
    return 0.9 * slow + 0.5 * wander(random, hours, 0.7)


def _clearsky_index(cloudiness):
    return 0.1 + 0.92 / (1 + np.exp(2 * cloudiness - 0.6))

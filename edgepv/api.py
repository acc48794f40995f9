"""The public Python names: the forecaster behind checked arguments and ordinary datetimes."""

import os
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from edgepv.bundles import read_bundle
from edgepv.config import load_config
from edgepv.core.errors import InputError
from edgepv.core.series import WEATHER_FIELDS, Floats, Ints, Readings, WeatherRun
from edgepv.core.site import Site
from edgepv.core.times import HOUR_S, SLOT_S, floor_to, format_time
from edgepv.forecaster.forecast import Energy
from edgepv.forecaster.forecaster import Forecaster
from edgepv.forecaster.replay import feed
from edgepv.physics.ephemeris import sun_source

__all__ = ["Energy", "InputError", "Slot", "SolarForecaster", "load_site"]

_NO_READINGS = Readings(np.zeros(0, dtype=np.int64), SLOT_S, np.zeros(0))


@dataclass(frozen=True)
class Slot:
    start: datetime
    power_w: float
    p10_w: float
    p50_w: float
    p90_w: float
    clear_sky_w: float
    past_weather: bool = False  # no weather forecast reaches it, so it rests on the season


def load_site(path: str | os.PathLike[str]) -> Site:
    """The site that a `site.toml` describes."""
    return load_config(Path(path)).site


class SolarForecaster:
    """What is added is held back until a forecast's `now` reaches it, so any order will do."""

    def __init__(
        self, site: Site, *, model: str | os.PathLike[str] | None = None, state: bytes | None = None
    ) -> None:
        bundle = None if model is None else read_bundle(Path(model), site)
        self._forecaster = Forecaster(site, sun_source(site), bundle, state)
        self._readings: list[Readings] = []
        self._runs: list[WeatherRun] = []

    def add_readings(self, start: datetime, step: timedelta, power_w: ArrayLike) -> None:
        """The mean AC power of consecutive intervals; NaN or None where it is missing."""
        values = _numbers("power_w", power_w)
        self._readings.append(Readings(*_stamps(start, step, len(values)), values))

    def add_weather(
        self, source: str, issued: datetime, start: datetime, step: timedelta, **fields: ArrayLike
    ) -> None:
        """One run of one service. `fields` are named like the columns of `weather.csv`."""
        for name in sorted(fields.keys() - WEATHER_FIELDS.keys()):
            raise InputError(f"{name} is no weather field; use {', '.join(WEATHER_FIELDS)}")
        columns = {name: _numbers(name, values) for name, values in fields.items()}
        lengths = {len(values) for values in columns.values()}
        if len(lengths) != 1:
            raise InputError("give one weather field or more, all of the same length")
        stamps = _stamps(start, step, lengths.pop())
        self._runs.append(WeatherRun(source, _seconds("issued", issued), *stamps, columns))

    def forecast(
        self,
        now: datetime,
        *,
        horizon: timedelta = timedelta(hours=72),
        step: timedelta = timedelta(minutes=15),
    ) -> list[Slot]:
        """The first slot starts at `now`, rounded down to five minutes."""
        horizon_s, step_s = _length_s("horizon", horizon), _length_s("step", step)
        now_s = self._take_in(now)
        end_s = floor_to(now_s, SLOT_S) + horizon_s
        forecast = self._forecaster.forecast(now_s, end_s=end_s)
        slots = forecast.slots(step_s)
        starts = [datetime.fromtimestamp(time_s, UTC) for time_s in slots.time_s.tolist()]
        columns = slots.power_w, slots.p10_w, slots.p50_w, slots.p90_w, slots.clear_sky_w
        marks = forecast.past_weather(step_s).tolist()
        return list(map(Slot, starts, *(column.tolist() for column in columns), marks))

    def energy(self, now: datetime, start: datetime, end: datetime) -> Energy:
        """The kWh from `start` to `end` as forecast at `now`, with the band of the whole span."""
        span_s = _seconds("start", start), _seconds("end", end)
        return self._forecaster.forecast(self._take_in(now), *span_s).energy(*span_s)

    def save(self) -> bytes:
        """What it knew at the latest `now`, for `state`."""
        return self._forecaster.save()

    def _take_in(self, now: datetime) -> int:
        now_s = _seconds("now", now)
        if now_s < self._forecaster.clock_s:
            known = format_time(self._forecaster.clock_s)
            raise InputError(f"now is before {known}, up to which this forecaster has learned")
        parts = [part.between(-np.inf, now_s) for part in self._readings]
        parts = sorted((p for p in parts if len(p.time_s)), key=lambda part: part.time_s[0])
        self._runs.sort(key=lambda run: run.issue_s)
        for part in (*parts, _NO_READINGS):
            end_s = int(part.time_s[-1]) + part.step_s if len(part.time_s) else now_s
            feed(self._forecaster, part, self._runs, end_s)
            self._runs = [run for run in self._runs if run.issue_s > end_s]
        parts = [part.between(now_s, np.inf) for part in self._readings]
        self._readings = [part for part in parts if len(part.time_s)]
        return now_s


def _seconds(name: str, moment: datetime) -> int:
    if not isinstance(moment, datetime) or moment.utcoffset() is None:
        raise InputError(f"{name} must be a datetime with a time zone, such as datetime.now(UTC)")
    return int(moment.timestamp())


def _length_s(name: str, length: timedelta) -> int:
    seconds = length.total_seconds() if isinstance(length, timedelta) else 0
    if seconds <= 0 or seconds % SLOT_S:
        raise InputError(f"{name} must be a timedelta that is a multiple of 5 minutes")
    return int(seconds)


def _stamps(start: datetime, step: timedelta, count: int) -> tuple[Ints, int]:
    start_s, step_s = _seconds("start", start), _length_s("step", step)
    if start_s % SLOT_S or step_s > 6 * HOUR_S:
        raise InputError("start must lie on a multiple of 5 minutes, and step be at most 6 hours")
    return start_s + step_s * np.arange(count), step_s


def _numbers(name: str, values: ArrayLike) -> Floats:
    try:
        numbers = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        numbers = np.array(0.0)
    if numbers.ndim != 1:
        raise InputError(f"{name} must be a sequence of numbers")
    return numbers

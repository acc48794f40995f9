"""The two plain regional methods: yesterday, and the sum of each site's own forecast."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from edgepv.core.series import Floats, Ints, Readings
from edgepv.core.times import DAY_S, HOUR_S
from edgepv.forecaster.forecaster import Forecaster
from edgepv.forecaster.replay import replay
from edgepv.models.trained.inputs import Models
from edgepv.physics.ephemeris import sun_source
from edgepv_training.fleet.data.clear_sky import clear_sky, fit_profiles
from edgepv_training.fleet.data.fleet import Fleet, Singles
from edgepv_training.fleet.data.totals import last_days, present_at, upscaled_w
from edgepv_training.fleet.methods import Task
from edgepv_training.fleet.region.days import HISTORY_DAYS


@dataclass(frozen=True, eq=False)
class _OfSites:
    outputs: tuple[str, ...]

    @property
    def informers(self) -> Mapping[str, Mapping[str, float]]:
        return {}

    def parts(self, site: str) -> Mapping[str, Any]:
        return {}


@dataclass(frozen=True, eq=False)
class Yesterday(_OfSites):
    profiles: Floats

    def predict(self, fleet: Fleet, issues: Ints, slots: int) -> Singles:
        """Repeat the last day. Where that day is unknown, use the latest known one."""
        past_w = upscaled_w(fleet, clear_sky(fleet, self.profiles))
        power_w = np.zeros((len(issues), len(past_w), slots), dtype=np.float32)
        for row, issue in enumerate(issues if fleet.slots else ()):
            ahead = issue + np.arange(slots)
            days = last_days(past_w, issue, ahead, DAY_S // fleet.step_s, HISTORY_DAYS)
            newest = np.isfinite(days).argmax(axis=2, keepdims=True)
            power_w[row] = np.take_along_axis(days, newest, axis=2)[..., 0]
        return np.asarray(np.nan_to_num(power_w) * present_at(fleet, issues)[:, :, None])


@dataclass(frozen=True, eq=False)
class OwnForecasts(_OfSites):
    """Nothing is fitted: each forecaster starts empty and learns as it goes, like a gateway."""

    def predict(self, fleet: Fleet, issues: Ints, slots: int) -> Singles:
        power_w = np.zeros((len(issues), len(self.outputs), slots), dtype=np.float32)
        for column, name in enumerate(self.outputs):
            alone = fleet.select([name])
            rows = np.flatnonzero(present_at(alone, issues)[:, 0])
            rows = rows[np.argsort(issues[rows])]
            issue_s = (fleet.start_s + issues[rows] * fleet.step_s).tolist()
            forecaster = new_forecaster(fleet, name)
            for row, now_s in zip(rows, catch_up(forecaster, alone, issue_s), strict=True):
                forecast = forecaster.forecast(now_s, end_s=now_s + slots * fleet.step_s)
                power_w[row, column] = forecast.power_w(fleet.step_s)
        return power_w


def fit_yesterday(fleet: Fleet, task: Task) -> Yesterday:
    return Yesterday(fleet.names, fit_profiles(fleet))


def fit_sites(fleet: Fleet, task: Task) -> OwnForecasts:
    return OwnForecasts(fleet.names if task.targets is None else task.targets)


def new_forecaster(fleet: Fleet, name: str) -> Forecaster:
    site = fleet.site(name)
    return Forecaster(site, sun_source(site))


def catch_up(
    forecaster: Forecaster, fleet: Fleet, times_s: Sequence[int], models: Models | None = None
) -> Iterator[int]:
    """Yield each time once the forecaster knows what its gateway would have known by then."""
    name = forecaster.site.name
    known_s = forecaster.clock_s - HOUR_S
    readings = fleet.readings(name).between(known_s, np.inf)
    runs = [run for run in fleet.runs.get(name, ()) if run.issue_s > known_s]
    heard = {
        other: _per_unit(fleet, other)
        for other in (models.neighbours if models else ())
        if other in fleet.row_of
    }
    wanted_s = set(times_s)
    stops_s = set(times_s)
    if heard and times_s:
        # A forecaster keeps its neighbours' readings for only a day or two, so feed them as it
        # goes.
        stops_s.update(range(max(known_s, fleet.start_s), times_s[-1], DAY_S // 2))
    steps = replay(forecaster, readings, runs, sorted(stops_s))
    for stop_s in sorted(stops_s):
        _tell(forecaster, heard, stop_s)
        next(steps)
        if stop_s in wanted_s:
            _tell(forecaster, heard, stop_s)
            yield stop_s


def _per_unit(fleet: Fleet, name: str) -> Readings:
    readings = fleet.readings(name)
    power_pu = readings.power_w / fleet.capacity_w[fleet.row_of[name]]
    return Readings(readings.time_s, readings.step_s, power_pu)


def _tell(forecaster: Forecaster, heard: Mapping[str, Readings], until_s: int) -> None:
    for name, readings in heard.items():
        forecaster.add_neighbour(name, readings.between(until_s - 2 * DAY_S, until_s))

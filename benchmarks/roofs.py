"""Real sites with simulated obstacles, faults and batteries, and what a gateway makes of them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date
from functools import cache

import numpy as np
import pandas as pd

from benchmarks import shared_data
from edgepv.account.days import KeptDay, Replay
from edgepv.core.grid import coarsen, on_grid
from edgepv.core.series import Floats, Readings, WeatherRun
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S, parse_time
from edgepv.evaluation import scoring
from edgepv.evaluation.backtest import Forecasts, Schedule, backtest
from edgepv.forecaster.forecaster import Forecaster
from edgepv.forecaster.replay import feed
from edgepv.history.observed import read_folder_to_replay
from edgepv.models.daylight import solar_day_start
from edgepv.physics.ephemeris import compute_sun, sun_source
from edgepv.physics.power import clear_sky_w

# The bearings between which an obstacle stands, counted from the equator, and its height.
Obstacle = tuple[float, float, float]
OBSTACLE_TAKES = 0.8  # of the clear sky's power


@dataclass(frozen=True)
class Case:
    site: Site
    readings: Readings
    runs: tuple[WeatherRun, ...]

    def between(self, first: str, days: int) -> "Case":
        start_s = solar_day_start(parse_time(first) + DAY_S // 2, self.site.longitude)
        runs = tuple(run for run in self.runs if run.issue_s > start_s - 2 * DAY_S)
        return Case(self.site, self.readings.between(start_s, start_s + days * DAY_S), runs)

    def with_power(self, power_w: Floats) -> "Case":
        return replace(self, readings=replace(self.readings, power_w=power_w))

    def account(self) -> list[KeptDay]:
        replay, end_s = Replay(), int(self.readings.time_s[-1]) + DAY_S // 2
        forecaster = Forecaster(self.site, sun_source(self.site), on_day=replay.add)
        feed(forecaster, self.readings, self.runs, end_s)
        return list(replay.days.values())

    def forecasts(self) -> Forecasts:
        """Each day's hours, as forecast at its solar midnight."""
        at_s = solar_day_start(DAY_S, self.site.longitude) % DAY_S
        return backtest(self.site, self.readings, self.runs, Schedule(at_s=at_s))

    def errors_pct(self, forecasts: Forecasts, from_day: int) -> tuple[float, float]:
        """The RMSE and the bias of the energy, against these readings."""
        rows = forecasts.time_s >= self.readings.time_s[0] + from_day * DAY_S
        true_w = scoring.measured_w(self.readings, forecasts.time_s, HOUR_S)
        rows &= ~np.isnan(true_w)
        bias = 100 * (forecasts.power_w[rows].sum() / true_w[rows].sum() - 1)
        return scoring.score(self.site, self.readings, forecasts, rows).rmse_pct, float(bias)


@cache
def real(name: str) -> Case:
    folder = read_folder_to_replay(shared_data() / "sites" / name)
    return Case(folder.site, folder.readings, tuple(folder.runs))


def shown(days: Iterable[KeptDay], *codes: str) -> list[date]:
    return [day.date for day in days if any(each.code in codes for each in day.notices)]


def with_failed_string(case: Case, first: str, days: int, left: float = 5 / 6) -> Case:
    """The roof gives only the share `left` for so many days. By default, it loses a sixth."""
    start_s = solar_day_start(parse_time(first) + DAY_S // 2, case.site.longitude)
    time_s = case.readings.time_s
    failed = (time_s >= start_s) & (time_s < start_s + days * DAY_S)
    return case.with_power(case.readings.power_w * np.where(failed, left, 1))


def behind(case: Case, obstacles: Iterable[Obstacle], days: range = range(99_999)) -> Case:
    """The obstacles stand on those days. They take more of a reading the sunnier it is."""
    site, readings = case.site, case.readings
    start_s, width = int(readings.time_s[0]), readings.step_s // SLOT_S
    sun = compute_sun(site, start_s, int(readings.time_s[-1]) + readings.step_s)
    east, north, up = sun.direction
    bearing = np.degrees(np.arctan2(east, north * -np.sign(site.latitude)))
    hidden = np.zeros(len(up), dtype=bool)
    for left, right, height in obstacles:
        hidden |= (bearing > left) & (bearing < right) & (up < np.sin(np.radians(height)))
    rows = (readings.time_s - start_s) // readings.step_s
    clear_w = coarsen(clear_sky_w(site, sun), width)[rows] + 1
    clear_w *= np.nanquantile((readings.power_w / clear_w)[clear_w > 0.5 * clear_w.max()], 0.9)
    sunny = np.clip((readings.power_w / clear_w - 0.2) / 0.8, 0, 1)
    day = (readings.time_s - start_s) // DAY_S
    share = coarsen(hidden.astype(float), width)[rows] * (day >= days.start) * (day < days.stop)
    return case.with_power(readings.power_w - OBSTACLE_TAKES * share * sunny * clear_w)


def with_battery(case: Case, load: str, load_pu: float, battery_h: float) -> Case:
    """No export is allowed, and no signal tells of throttling. `load` names a real house."""
    table = pd.read_csv(shared_data() / "sites" / load / "load.csv.gz", parse_dates=["time"])
    time_s = (table.time - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy().astype(int)
    year_s, step_s = 365 * DAY_S, int(np.median(np.diff(time_s)))

    def in_year_s(times_s: np.ndarray, site: Site) -> np.ndarray:
        return np.asarray((times_s + round(site.longitude / 15) * HOUR_S) % year_s)

    its_s = in_year_s(time_s, real(load).site)
    year = on_grid(its_s, step_s, table.load_w.clip(lower=0).to_numpy(), 0, year_s // SLOT_S)
    readings, capacity_w = case.readings, case.site.capacity_w
    loads = np.nan_to_num(year / np.nanmean(year), nan=1)[
        in_year_s(readings.time_s, case.site) // SLOT_S
    ]
    hours, stored_h, harvested = readings.step_s / HOUR_S, 0.0, []
    for pv, used in zip(np.nan_to_num(readings.power_w) / capacity_w, load_pu * loads, strict=True):
        charge = min(max(pv - used, -stored_h / hours), (battery_h - stored_h) / hours)
        stored_h += charge * hours
        harvested.append(min(pv, used + max(charge, 0)))
    return case.with_power(np.minimum(readings.power_w, capacity_w * np.array(harvested)))

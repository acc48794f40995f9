"""One weather source's forecasts for the days around today, hour by hour."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from edgepv.core.grid import coarsen, fill_between, on_grid
from edgepv.core.series import WEATHER_FIELDS, Bools, Floats, Ints, WeatherRun
from edgepv.core.times import HOUR_S, SLOTS_PER_HOUR
from edgepv.physics.sun import SunSource

FIELDS = tuple(WEATHER_FIELDS)
DAYS_BEHIND = 1
DAYS_AHEAD = 8  # today included; the eighth makes the week whole right after midnight
# Forecasts are stored and scored by lead class. These are the leads at which the classes start.
CLASS_LEADS_H = (0, 12, 36, 60, 96, 132)
LEAD_CLASSES = len(CLASS_LEADS_H)
NO_WEATHER = LEAD_CLASSES  # the lead class of an hour that no run covers

# Half a day ahead and more, two runs of a model disagree mostly by chance, and their mean is
# better than the newer one. The older counts for less the older it is.
_RUN_MEMORY_H = 10
_HOURS = 24 * (DAYS_BEHIND + DAYS_AHEAD)
_CLASS_STARTS_H = np.array(CLASS_LEADS_H[1:])
_FIELD_STARTS = _HOURS * np.arange(len(FIELDS))[:, None]  # in a class's flattened values
_LIGHT = [FIELDS.index(name) for name in ("ghi_w_m2", "cloud_cover_pct", "power_w")]
_DIURNAL = [FIELDS.index(name) for name in ("temp_c", "humidity_pct")]
_SOLAR = [FIELDS.index(name) for name in ("ghi_w_m2", "dni_w_m2", "dhi_w_m2", "power_w")]
_LOW, _HIGH = np.array([*WEATHER_FIELDS.values()], dtype=np.float64).T[..., None]
# A value just outside its range is rounding, as in a humidity of 101 %, and is clipped. One far
# outside is dropped.
_SLACK = 0.05 * np.minimum(_HIGH - _LOW, 1000)


@dataclass(eq=False)
class WeatherBuffer:
    """One source's hourly forecasts by lead class, from `DAYS_BEHIND` days before today."""

    issue_s: int = 0  # of the newest run
    values: NDArray[np.float32] = field(
        default_factory=lambda: np.full((LEAD_CLASSES, len(FIELDS), _HOURS), np.nan, np.float32)
    )

    def write(self, run: WeatherRun, start_s: int, sun: SunSource) -> int:
        """Store a run, and return the first hour from `start_s` that it has changed."""
        hourly = hourly_fields(run, start_s, sun, _HOURS)
        lead_h = np.arange(_HOURS) + (start_s - run.issue_s) / HOUR_S
        # A run's hours before its issue are hindsight. They may fill a gap but replace no forecast.
        past, given = np.count_nonzero(lead_h <= -1), _has_irradiance(hourly)
        given[:past] &= ~_has_irradiance(self.values[..., :past]).any(axis=0)
        hours = given.nonzero()[0]
        lead_class = _CLASS_STARTS_H.searchsorted(lead_h[hours], side="right")
        cells = _FIELD_STARTS + (lead_class * len(FIELDS) * _HOURS + hours)
        new, old = hourly.take(hours, axis=1), self.values.take(cells)
        apart_h = (run.issue_s - self.issue_s) / HOUR_S
        keep = min(math.exp(-apart_h / _RUN_MEMORY_H), 0.5) * (lead_class > 0)
        mixed = new + (keep if apart_h else 1) * (old - new)  # the same run again changes nothing
        self.values.put(cells, np.where(np.isnan(old), new, mixed))
        self.issue_s = run.issue_s
        return int(hours[0]) if len(hours) else _HOURS

    def read(self, days: Ints, least_class: Ints) -> tuple[Floats, Ints]:
        """Return the newest values as (days, fields, 24), and each hour's lead class.

        `days` count from today. Lead classes below a day's `least_class` are ignored. Hours outside
        the buffer are NaN.
        """
        values, lead_class = self._newest(days, least_class)
        missing = lead_class == NO_WEATHER
        for day in np.flatnonzero(missing.any(axis=1) & ~missing.all(axis=1)):
            # A run may end at dawn. Holding its cool, damp air for the rest of the day would
            # suggest clouds, so temperature and humidity follow the day before.
            before = self._newest(days[day, None] - 1, np.zeros(1, np.int64))[0][0, _DIURNAL]
            own = values[day, _DIURNAL]
            lent = np.clip(before + fill_between(own - before, 0), _LOW[_DIURNAL], _HIGH[_DIURNAL])
            wanted = missing[day] & ~np.isnan(own).all(axis=1, keepdims=True)
            values[day, _DIURNAL] = np.where(wanted, lent, own)
        return values, lead_class

    def _newest(self, days: Ints, least_class: Ints) -> tuple[Floats, Ints]:
        hours = 24 * (days[:, None] + DAYS_BEHIND) + np.arange(24)
        inside = (hours >= 0) & (hours < _HOURS)
        hours *= inside
        known = _has_irradiance(self.values[..., : hours.max() + 1])[:, hours] & inside
        known &= np.arange(LEAD_CLASSES)[:, None, None] >= least_class[:, None]
        newest, found = known.argmax(axis=0), np.asarray(known.any(axis=0))
        values = np.where(found[:, None], self.values[newest, :, hours].swapaxes(1, 2), np.nan)
        return values.astype(np.float64), np.where(found, newest, NO_WEATHER)

    def lead_classes_today(self) -> Bools:
        """Tell which of today's hours were forecast at each lead, as (LEAD_CLASSES, 24)."""
        return _has_irradiance(self.values[..., 24 * DAYS_BEHIND :][..., :24])

    def holds(self, name: str) -> bool:
        return not np.isnan(self.values[:, FIELDS.index(name)]).all()

    def reaches(self, hour: int) -> bool:
        """Tell whether the buffer covers this hour of today, or a later one."""
        return bool(_has_irradiance(self.values[..., 24 * DAYS_BEHIND + hour :]).any())

    def advance(self, days: int) -> None:
        """Move on by so many days, or back after a wrong clock."""
        old, self.values = self.values, np.full_like(self.values, np.nan)
        first, last = max(24 * days, 0), min(_HOURS + 24 * days, _HOURS)
        if first < last:
            self.values[..., first - 24 * days : last - 24 * days] = old[..., first:last]
        # For past days, only the newest forecast is kept.
        past = self.values[..., : 24 * DAYS_BEHIND]
        np.copyto(past, np.nan, where=(_has_irradiance(past).cumsum(axis=0) > 1)[:, None])
        if days < 0:
            self.issue_s = 0


def _has_irradiance(values: Floats | NDArray[np.float32]) -> Bools:
    ghi, cloud, power = (values[..., row, :] for row in _LIGHT)
    return np.asarray(~np.isnan(np.fmax(np.fmax(ghi, cloud), power)))


def hourly_fields(run: WeatherRun, start_s: int, sun: SunSource, hours: int) -> Floats:
    """Return (FIELDS, hours) from `start_s`, with NaN for missing and impossible values."""
    absent = np.full(len(run.time_s), np.nan)
    rows = np.array([run.fields.get(name, absent) for name in FIELDS])
    possible = (rows >= _LOW - _SLACK) & (rows <= _HIGH + _SLACK)
    rows = np.where(possible, np.minimum(np.maximum(rows, _LOW), _HIGH), np.nan)
    rows[FIELDS.index("precip_mm")] *= HOUR_S / run.step_s
    if run.step_s == HOUR_S and not (run.time_s % HOUR_S).any():
        return on_grid(run.time_s, HOUR_S, rows, start_s, hours, HOUR_S)
    slots = hours * SLOTS_PER_HOUR
    grid = on_grid(run.time_s, run.step_s, rows, start_s, slots)
    if run.step_s > HOUR_S:  # light over several hours follows the sun
        shape = sun(start_s, start_s + hours * HOUR_S).ghi_clear + 1e-3
        numbers = on_grid(run.time_s, run.step_s, np.arange(1.0, rows.shape[1] + 1), start_s, slots)
        row = np.nan_to_num(numbers).astype(np.int64)
        grid[_SOLAR] *= shape * np.bincount(row)[row] / np.bincount(row, shape)[row]
    return coarsen(grid)

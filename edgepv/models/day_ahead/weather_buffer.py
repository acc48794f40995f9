"""One weather source's forecasts for the days around today, hour by hour."""

from dataclasses import dataclass, field

import numpy as np

from edgepv.core.grid import coarsen, fill_between, on_grid
from edgepv.core.series import WEATHER_FIELDS, Bools, Floats, Ints, WeatherRun
from edgepv.core.times import HOUR_S, SLOTS_PER_HOUR
from edgepv.physics.sun import SunSource

FIELDS = tuple(WEATHER_FIELDS)
DAYS_BEHIND = 1
DAYS_AHEAD = 7  # today included
# Forecasts are kept and judged apart by how far ahead they were made: a class starts at each lead.
CLASS_LEADS_H = (0, 12, 36, 60)
LEAD_CLASSES = len(CLASS_LEADS_H)
NO_WEATHER = LEAD_CLASSES  # the lead class of an hour that no run covers

# Half a day ahead and more, two runs of a model disagree mostly by chance, and their mean is
# better than the newer one. The older counts for less the older it is.
_RUN_MEMORY_H = 10
_HOURS = 24 * (DAYS_BEHIND + DAYS_AHEAD)
_LIGHT = [FIELDS.index(name) for name in ("ghi_w_m2", "cloud_cover_pct", "power_w")]
_DIURNAL = [FIELDS.index(name) for name in ("temp_c", "humidity_pct")]
_SOLAR = [FIELDS.index(name) for name in ("ghi_w_m2", "dni_w_m2", "dhi_w_m2", "power_w")]


@dataclass(eq=False)
class WeatherBuffer:
    """Starts `DAYS_BEHIND` days before the forecaster's today."""

    issue_s: int = 0  # of the newest run
    values: Floats = field(
        default_factory=lambda: np.full((LEAD_CLASSES, len(FIELDS), _HOURS), np.nan)
    )

    def write(self, run: WeatherRun, start_s: int, sun: SunSource) -> Ints:
        """Take a run in, and return the days of the buffer that it changed."""
        hourly = _hourly(run, start_s, sun)
        lead_h = np.arange(_HOURS) + (start_s - run.issue_s) / HOUR_S
        lead_class = np.searchsorted(CLASS_LEADS_H[1:], lead_h, side="right")
        # A run's own past is hindsight: it may fill a hole but not replace a forecast.
        empty = ~_has_irradiance(self.values).any(axis=0)
        hours = np.flatnonzero(_has_irradiance(hourly) & ((lead_h > -1) | empty))
        new, old = hourly[:, hours].T, self.values[lead_class[hours], :, hours]
        apart_h = (run.issue_s - self.issue_s) / HOUR_S
        keep = np.where(lead_class[hours] > 0, min(np.exp(-apart_h / _RUN_MEMORY_H), 0.5), 0)
        if not apart_h:  # the same run again
            keep = np.ones(len(hours))
        mixed = keep[:, None] * old + (1 - keep[:, None]) * new
        self.values[lead_class[hours], :, hours] = np.where(np.isnan(old), new, mixed)
        self.issue_s = run.issue_s
        return np.union1d(hours // 24, hours // 24 + 1)

    def read(self, day: int, least_class: int = 0) -> tuple[Floats, Ints]:
        """The newest (fields, 24) of a day of the buffer, and each hour's lead class."""
        values, lead_class = self._newest(day, least_class)
        if day and (lead_class == NO_WEATHER).any() and (lead_class < NO_WEATHER).any():
            # A run may end at dawn. Held for the rest of the day, its cool, damp air would tell
            # of clouds, so the day before lends its shape.
            before, _ = self._newest(day - 1, 0)
            for row in _DIURNAL:
                if not np.isnan(values[row]).all():
                    lent = before[row] + fill_between(values[row] - before[row], 0)
                    lent = np.clip(lent, *WEATHER_FIELDS[FIELDS[row]])
                    values[row] = np.where(lead_class == NO_WEATHER, lent, values[row])
        return values, lead_class

    def _newest(self, day: int, least_class: int) -> tuple[Floats, Ints]:
        values = self.values[least_class:, :, 24 * day : 24 * day + 24]
        known = _has_irradiance(values)
        newest = known.argmax(axis=0)
        lead_class = np.where(known.any(axis=0), newest + least_class, NO_WEATHER)
        return values[newest, :, np.arange(24)].T, lead_class

    def reaches(self, hour: int) -> bool:
        """Whether it covers this hour of today or a later one."""
        return bool(_has_irradiance(self.values[..., 24 * DAYS_BEHIND + hour :]).any())

    def advance(self, days: int) -> None:
        """Move on by so many days, or back after a wrong clock."""
        hours = np.arange(_HOURS) + 24 * days
        kept = (hours >= 0) & (hours < _HOURS)
        self.values = np.where(kept, self.values[..., hours * kept], np.nan)
        if days < 0:
            self.issue_s = 0


def _has_irradiance(values: Floats) -> Bools:
    return np.asarray(~np.isnan(values[..., _LIGHT, :]).all(axis=-2))


def _hourly(run: WeatherRun, start_s: int, sun: SunSource) -> Floats:
    rows = np.full((len(FIELDS), len(run.time_s)), np.nan)
    for name, values in run.fields.items():
        low, high = WEATHER_FIELDS[name]
        # A hair outside is rounding, as in a humidity of 101 %. Far outside is nonsense.
        slack = 0.05 * min(high - low, 1000)
        possible = (values >= low - slack) & (values <= high + slack)
        rows[FIELDS.index(name)] = np.where(possible, np.clip(values, low, high), np.nan)
    rows[FIELDS.index("precip_mm")] *= HOUR_S / run.step_s
    slots = _HOURS * SLOTS_PER_HOUR
    grid = on_grid(run.time_s, run.step_s, rows, start_s, slots)
    if run.step_s > HOUR_S:  # light over several hours follows the sun
        shape = sun(start_s, start_s + _HOURS * HOUR_S).ghi_clear + 1e-3
        numbers = on_grid(run.time_s, run.step_s, np.arange(1.0, rows.shape[1] + 1), start_s, slots)
        row = np.nan_to_num(numbers).astype(np.int64)
        grid[_SOLAR] *= shape * np.bincount(row)[row] / np.bincount(row, shape)[row]
    return coarsen(grid)

"""The forecaster's inputs: power readings and weather runs.

A timestamp is the start of an interval in UTC, and a value is the mean over that interval. A
missing value is NaN.
"""

from bisect import bisect
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

# The weather fields, each with the range of its possible values.
WEATHER_FIELDS: Mapping[str, tuple[float, float]] = {
    "cloud_cover_pct": (0, 100),
    "ghi_w_m2": (0, 1500),
    "dni_w_m2": (0, 1500),
    "dhi_w_m2": (0, 1000),
    "temp_c": (-90, 60),
    "wind_m_s": (0, 120),
    "humidity_pct": (0, 100),
    "precip_mm": (0, 500),  # not a mean, but the amount that falls during the interval
    "cloud_low_pct": (0, 100),
    "cloud_mid_pct": (0, 100),
    "cloud_high_pct": (0, 100),
    "snow_depth_m": (0, 30),
    "power_w": (0, 1e11),  # someone else's PV forecast for this site
}

# The `source` of a `WeatherRun` that holds satellite observations instead of a forecast. Its
# `issue_s` is when the observations became known, so all of its rows have ended by then. The
# brackets keep this name apart from the names that users give to sources.
OBSERVED = "<observed>"
# Each source that replaced an earlier one, and that earlier source. Both come from the same weather
# model, so what was learned about the errors of one holds for the other.
PREDECESSORS: Mapping[str, str] = {"open-meteo/ecmwf_ifs": "open-meteo/ecmwf_ifs025"}


@dataclass(frozen=True, eq=False)
class Readings:
    """Measured AC power. `time_s` ascends and may have gaps; `step_s` is a multiple of 300."""

    time_s: Ints
    step_s: int
    power_w: Floats
    curtailed: Bools | None = None  # true where the site reported that it was throttled

    def between(self, start_s: float, end_s: float) -> "Readings":
        """Return the readings whose interval ends after `start_s` and no later than `end_s`."""
        stamps = self.time_s.data  # as plain integers, which compare several times faster
        rows = slice(bisect(stamps, start_s - self.step_s), bisect(stamps, end_s - self.step_s))
        curtailed = None if self.curtailed is None else self.curtailed[rows]
        return Readings(self.time_s[rows], self.step_s, self.power_w[rows], curtailed)


@dataclass(frozen=True, eq=False)
class WeatherRun:
    """One forecast of one source, usable from `issue_s` on.

    `time_s` ascends and may have gaps; `step_s` is a multiple of 300. `fields` holds any of
    `WEATHER_FIELDS`, each as long as `time_s`.
    """

    source: str
    issue_s: int
    time_s: Ints
    step_s: int
    fields: Mapping[str, Floats]


def forecast_runs(runs: Iterable[WeatherRun]) -> list[WeatherRun]:
    """Return the runs that are forecasts, and leave out the satellite observations."""
    return [run for run in runs if run.source != OBSERVED]

"""What the forecaster is told: readings and weather runs.

A stamp is the UTC start of an interval, a value is the mean over it, and missing is NaN.
"""

from bisect import bisect
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

# Each field with the range outside which a value cannot be true.
WEATHER_FIELDS: Mapping[str, tuple[float, float]] = {
    "cloud_cover_pct": (0, 100),
    "ghi_w_m2": (0, 1500),
    "dni_w_m2": (0, 1500),
    "dhi_w_m2": (0, 1000),
    "temp_c": (-90, 60),
    "wind_m_s": (0, 120),
    "humidity_pct": (0, 100),
    "precip_mm": (0, 500),  # the one sum: what falls during the row's interval
    "cloud_low_pct": (0, 100),
    "cloud_mid_pct": (0, 100),
    "cloud_high_pct": (0, 100),
    "snow_depth_m": (0, 30),
    "power_w": (0, 1e11),  # someone else's PV forecast for this site
}

# The source of a `WeatherRun` that is no forecast, but the sky as a satellite saw it. Its
# `issue_s` is the time from which it is known, so all of its rows have ended by then. The brackets
# keep it apart from any name that a user has given to a source.
OBSERVED = "<observed>"
# Sources that took the place of another one with the same forecast, and so have the same errors.
PREDECESSORS: Mapping[str, str] = {"open-meteo/ecmwf_ifs": "open-meteo/ecmwf_ifs025"}


@dataclass(frozen=True, eq=False)
class Readings:
    """Measured AC power. `time_s` ascends and may have gaps; `step_s` is a multiple of 300."""

    time_s: Ints
    step_s: int
    power_w: Floats
    curtailed: Bools | None = None  # where the site said that it was being held back

    def between(self, start_s: float, end_s: float) -> "Readings":
        """The readings whose interval ends after `start_s` and by `end_s`."""
        first, last = (bisect(self.time_s, each - self.step_s) for each in (start_s, end_s))
        rows = slice(first, last)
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
    """Leave out the observed sky, which says nothing of the days to come."""
    return [run for run in runs if run.source != OBSERVED]

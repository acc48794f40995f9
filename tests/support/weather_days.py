"""Made-up fair weather for the daemon's tests."""

import numpy as np

from edgepv.core.series import Readings, WeatherRun
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S, floor_to


def _daylight(time_s):
    """Roughly the sun's height at 52 N, 5 E, from 0 to 1."""
    declination = -0.409 * np.cos(2 * np.pi * (time_s / DAY_S + 10) / 365.2422)
    angle = 2 * np.pi * (time_s / DAY_S % 1 - 0.486)
    return np.maximum(0.788 * np.sin(declination) + 0.616 * np.cos(declination) * np.cos(angle), 0)


def _clearness(time_s):
    return 0.75 + 0.2 * np.sin(time_s / 31_000) * np.cos(time_s / 170_000)


def power_w(time_s):
    return np.round(4400 * _daylight(time_s) ** 1.2 * _clearness(time_s), 1)


def readings(start_s, end_s):
    time_s = np.arange(start_s, end_s, SLOT_S)
    return Readings(time_s, SLOT_S, power_w(time_s + SLOT_S / 2))


def run(issue_s, days=5):
    time_s = floor_to(issue_s, HOUR_S) + HOUR_S * np.arange(24 * days)
    middle_s = time_s + HOUR_S / 2
    fields = {
        "ghi_w_m2": np.round(1000 * _daylight(middle_s) ** 1.2 * _clearness(middle_s + 3000)),
        "temp_c": np.round(10 + 12 * _daylight(middle_s), 1),
    }
    return WeatherRun("open-meteo", issue_s, time_s, HOUR_S, fields)


def runs(start_s, end_s):
    return [run(issue_s) for issue_s in range(start_s, end_s, DAY_S)]

"""Simulated weather for the site at 52 N, 5 E that the weather tests use."""

import numpy as np

from edgepv.core.series import WeatherRun
from edgepv.core.site import Array, Site
from edgepv.core.times import HOUR_S, floor_to, parse_time
from edgepv.physics.almanac import sun_height
from tests.support.weather_server import Canned

SITE = Site("roof", 52.0, 5.0, "Europe/Amsterdam", (Array(5, 30, 180),))
NOW_S = parse_time("2026-06-01T06:10Z")


def fair_run(source="open-meteo", now_s=NOW_S, hours=96):
    time_s = floor_to(now_s, HOUR_S) + HOUR_S * np.arange(hours)
    fields = {
        "ghi_w_m2": np.round(800 * np.maximum(sun_height(SITE, time_s + 1800), 0)),
        "cloud_cover_pct": np.round(25 + 20 * np.sin(time_s / 20_000), 1),
        "temp_c": np.round(15 + 5 * sun_height(SITE, time_s), 1),
        "wind_m_s": np.full(hours, 3.0),
    }
    return WeatherRun(source, 0, time_s, HOUR_S, fields)


def value_at(run, name, time):
    """The value of the hour that starts at `time`; NaN if the run has none."""
    rows = np.flatnonzero(run.time_s == parse_time(time))
    return run.fields[name][rows[0]] if len(rows) and name in run.fields else np.nan


def previous_runs(seen):
    """Answers as Open-Meteo's archive. The temperature says how many days before it was made."""
    first_s, last_s = (parse_time(seen.params[key]) for key in ("start_date", "end_date"))
    time_s = np.arange(first_s, last_s + 24 * HOUR_S, HOUR_S)
    ghi = np.round(800 * np.maximum(sun_height(SITE, time_s - 1800), 0)).tolist()
    models = seen.params.get("models", "").split(",")
    hourly = {"time": time_s.tolist()}
    for name in seen.params["hourly"].split(","):
        for model in models:
            values = ghi if name.startswith("shortwave") else [int(name[-1])] * len(time_s)
            hourly[f"{name}_{model}" if len(models) > 1 else name] = values
    return Canned(body={"hourly": hourly})

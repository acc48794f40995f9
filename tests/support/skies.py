"""Simulated weather for the site at 52 N, 5 E that the weather tests use."""

from dataclasses import replace

import numpy as np

from edgepv.core.series import WeatherRun
from edgepv.core.site import Array, Site
from edgepv.core.times import DAY_S, HOUR_S, floor_to, parse_time
from edgepv.physics.almanac import sun_height
from tests.support.weather_server import Canned

SITE = Site("roof", 52.0, 5.0, "Europe/Amsterdam", (Array(5, 30, 180),))
NOW_S = parse_time("2026-06-01T06:10Z")
DEFAULT_SOURCES = [
    "open-meteo", "open-meteo/ecmwf_ifs", "open-meteo/icon_seamless", "open-meteo/gfs_seamless",
]  # fmt: skip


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


def forecasts(now_s, site=SITE, cloud_pct=20):
    """Answers as Open-Meteo, for just the days and models that are asked for."""

    def answer(seen):
        past, coming = (int(seen.params[key]) for key in ("past_days", "forecast_days"))
        time_s = floor_to(now_s, DAY_S) + np.arange(-past * DAY_S, coming * DAY_S, HOUR_S)
        clear_w_m2 = 1000 * np.maximum(sun_height(site, time_s - 1800), 0)
        columns = {
            "shortwave_radiation": np.round(clear_w_m2 * (1 - 0.008 * cloud_pct)),
            "cloud_cover": np.full(len(time_s), cloud_pct),
            "temperature_2m": np.full(len(time_s), 15),
        }
        return _reply(seen, time_s, columns)

    return answer


def without(dropped, answer):
    """As Open-Meteo does with models that do not cover the site."""

    def covering(seen):
        models = [model for model in seen.params["models"].split(",") if model not in dropped]
        if not models:
            return Canned(400, {"error": True, "reason": "No data is available for this location"})
        return answer(replace(seen, params=seen.params | {"models": ",".join(models)}))

    return covering


def _reply(seen, time_s, columns):
    models = seen.params.get("models", "").split(",")
    hourly = {"time": time_s.tolist()}
    for name, values in columns.items():
        for model in models:
            hourly[f"{name}_{model}" if len(models) > 1 else name] = values.tolist()
    return Canned(body={"hourly": hourly})


def previous_runs(seen):
    """Answers as Open-Meteo's archive. The temperature says how many days before it was made."""
    first_s, last_s = (parse_time(seen.params[key]) for key in ("start_date", "end_date"))
    time_s = np.arange(first_s, last_s + 24 * HOUR_S, HOUR_S)
    ghi = np.round(800 * np.maximum(sun_height(SITE, time_s - 1800), 0))
    columns = {
        name: ghi if name.startswith("shortwave") else np.full(len(time_s), int(name[-1]))
        for name in seen.params["hourly"].split(",")
    }
    return _reply(seen, time_s, columns)

"""Replies that the real services once sent."""

import json
from dataclasses import replace

import numpy as np
import pytest

from edgepv.config.weather import WeatherConfig
from edgepv.config.weather_services import SERVICES
from edgepv.core.times import parse_time
from edgepv.weather.polling import fetch_now
from edgepv.weather.services.open_meteo import parse
from tests.support.shared import shared_path
from tests.support.skies import SITE, value_at
from tests.support.weather_server import Canned

LOOKUPS = {
    "nws": {"properties": {"forecastGridData": "/gridpoints/X/1,1"}},
    "accuweather": {"Key": "1"},
}
# file, provider, position, first hour, least hours, values of the first hour
CASES = [
    ("accuweather/hourly_12h", "accuweather", (52, 19), "2023-05-15T11", 11, {}),
    ("brightsky/weather", "bright-sky", (50, 10), "2024-10-25T22", 49, {"cloud_cover_pct": 100}),
    ("met_norway/complete_london", "met-norway", (51.5, 0), "2020-07-20T11", 155, {}),
    ("met_norway/yr_magicmirror", "met-norway", (60, 11), "2026-02-06T21", 170, {"precip_mm": 0.5}),
    ("nws/gridpoints_raw", "nws", (30, -85), "2022-02-03T21", 170,
     {"cloud_cover_pct": 71, "wind_m_s": 5.659, "temp_c": 22.778}),
    # Each null among its clouds leaves the hour before and the hour after it unknown.
    ("open_meteo/forecast_hourly_melbourne", "open-meteo", (-38, 145), "2025-10-25T00", 143,
     {"cloud_cover_pct": 22.5, "precip_mm": 0.3, "wind_m_s": 1.444}),
    ("open_meteo/forecast_hourly_radiation", "open-meteo", (50, 10), "2026-03-01T23", 71,
     {"temp_c": 2.75, "ghi_w_m2": 0}),
    ("openweather/forecast_5day_3h", "openweather", (51.5, 0), "2025-12-28T12", 117, {}),
    ("openweather/onecall", "openweather-onecall", (41, -74), "2026-02-06T21", 47, {}),
    ("tomorrow_io/timelines_1hour", "tomorrow-io", (28, -82), "2022-04-14T13", 108, {}),
    ("tomorrow_io/weather_forecast_1h", "tomorrow-io", (41, -74), "2025-12-28T09", 119,
     {"snow_depth_m": 0.073}),
    ("weatherbit/forecast_hourly", "weatherbit", (51, 14), "2019-03-30T16", 47, {}),
]  # fmt: skip


def recorded(name):
    content = json.loads(shared_path(f"data/api_replies/{name}.json").read_text())
    return content["data"] if "london" in name else content  # its recorder wrapped it


@pytest.mark.parametrize(("name", "provider", "position", "first", "hours", "values"), CASES)
def test_recorded_forecast(server, name, provider, position, first, hours, values):
    lookup = [Canned(body=LOOKUPS[provider])] if provider in LOOKUPS else []
    server.script(*lookup, Canned(body=recorded(name)))
    key = "WEATHER_KEY" if SERVICES[provider].key == "required" else None
    site = replace(SITE, latitude=position[0], longitude=position[1])
    config = WeatherConfig(provider, server.url, key_env=key)
    (outcome,) = fetch_now(site, [config], parse_time(first))
    assert (outcome.error, outcome.remarks) == (None, ())
    (run,) = outcome.runs
    known = ~np.isnan(run.fields["cloud_cover_pct"])
    assert (run.time_s[known][0], known.sum()) == (parse_time(first), hours)
    assert {field: value_at(run, field, first) for field in values} == values
    if "timelines_1hour" in name:  # recorded in °F
        assert "temp_c" not in run.fields
    else:
        assert -25 < np.nanmean(run.fields["temp_c"]) < 25


def test_recorded_radiation_is_centred_on_solar_noon():
    hours_s = parse_time("2026-03-02") + 3600 * np.arange(22)
    ghi = parse(recorded("open_meteo/forecast_hourly_radiation"), ())[""]["ghi_w_m2"].hourly(
        hours_s
    )
    noon_s = parse_time("2026-03-02T11:32Z")  # at 10° E
    assert abs(np.average(hours_s + 1800, weights=ghi) - noon_s) < 600


def test_recorded_model_and_archive_suffixes():
    reply = recorded("open_meteo/previous_runs_models")
    models = parse(reply, ("icon_seamless", "gfs_seamless"), "_previous_day1")
    hour_s = np.array([parse_time("2026-10-03T18:00Z")])
    found = {model: fields["temp_c"].hourly(hour_s)[0] for model, fields in models.items()}
    assert found == pytest.approx({"icon_seamless": 13.3, "gfs_seamless": 14.35})


def test_recorded_error_is_quoted(server):
    server.script(Canned(400, recorded("open_meteo/error_bad_variable")))
    (outcome,) = fetch_now(SITE, [WeatherConfig(url=server.url)], 0)
    assert "HTTP 400 (Cannot initialize WeatherVariable" in outcome.error

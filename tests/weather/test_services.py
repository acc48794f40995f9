"""Each service's request, units and stamps, on small replies of our own."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from edgepv.config.weather import WeatherConfig
from edgepv.core.site import Array
from edgepv.core.times import format_time, parse_time
from edgepv.demo.open_meteo import encode
from edgepv.weather.polling import Poller, fetch_now
from tests.support.skies import NOW_S, SITE, fair_run, value_at
from tests.support.weather_server import Canned, as_received

T10, T11, T12 = (f"2026-06-01T{hour}:00Z" for hour in (10, 11, 12))
S10, S11, S12 = map(parse_time, (T10, T11, T12))
KEY = {"key_env": "WEATHER_KEY"}


def fetch(server, provider, *bodies, site=SITE, **options):
    server.script(*(Canned(body=body) for body in bodies) if bodies else [None])
    (outcome,) = fetch_now(site, [WeatherConfig(provider, server.url, **options)], NOW_S)
    assert outcome.error is None
    return outcome.runs


def at_ten(run):
    return {name: value_at(run, name, T10) for name in run.fields}


def test_open_meteo_radiation_is_of_the_hour_before_its_stamp(server):
    time_s = list(range(S10 - 10 * 3600, S10 + 14 * 3600, 3600))
    hourly = {"time": time_s, "shortwave_radiation": [600 * (t == S11) for t in time_s]}
    (run,) = fetch(server, "open-meteo", {"hourly": hourly})
    assert run.time_s[run.fields["ghi_w_m2"] > 0].tolist() == [S10]
    assert server.requests[0].path == "/v1/forecast"
    assert server.requests[0].params["timeformat"] == "unixtime"


def test_open_meteo_local_stamps_instants_and_units(server):
    reply = {
        "utc_offset_seconds": 7200,
        "hourly_units": {"wind_speed_10m": "km/h"},
        "hourly": {
            "time": ["2026-06-01T12:00", "2026-06-01T13:00"],
            "cloud_cover": [20, 60],
            "wind_speed_10m": [36, 36],
            "precipitation": [9, 1],
        },
    }
    (run,) = fetch(server, "open-meteo", reply)
    assert at_ten(run) == {"cloud_cover_pct": 40, "wind_m_s": 10, "precip_mm": 1}


def test_each_open_meteo_model_is_a_source_and_a_silent_one_is_remarked(server):
    reply = encode([fair_run("best_match"), fair_run("icon_d2", hours=30)])
    server.script(Canned(body=reply))
    config = WeatherConfig(url=server.url, models=("best_match", "icon_d2", "jma_seamless"))
    (outcome,) = fetch_now(SITE, [config], NOW_S)
    hours = {run.source: len(run.time_s) for run in outcome.runs}
    assert hours == {"open-meteo": 96, "open-meteo/icon_d2": 30}
    assert outcome.remarks[0].startswith("jma_seamless: ")
    assert len(server.requests) == 1


def test_nulls_stay_missing(server):
    reply = encode([fair_run()])
    reply["hourly"]["wind_speed_10m"][4] = None
    for name in ("cloud_cover", "shortwave_radiation"):
        reply["hourly"][name][25:] = [None] * 72
    (run,) = fetch(server, "open-meteo", reply)
    assert np.array_equal(run.time_s, fair_run().time_s[:24])
    assert np.flatnonzero(np.isnan(run.fields["wind_m_s"])).tolist() == [3, 4]


def test_a_served_run_comes_back_with_the_same_means(server):
    (run,) = fetch(server, "open-meteo")
    assert np.array_equal(run.time_s, fair_run().time_s)
    for name, values in fair_run().fields.items():
        assert run.fields[name] == approx(values, abs=1e-3)


def test_clouds_that_no_instants_can_give_come_back_smoothed():
    run = replace(fair_run(hours=6), fields={"cloud_cover_pct": np.repeat([0.0, 100.0], 3)})
    clouds = as_received(run, SITE, NOW_S).fields["cloud_cover_pct"]
    assert clouds.tolist() == [0, 0, 25, 75, 100, 100]


def test_met_norway_widens_to_six_hours(server):
    def row(time, cloud, hours, rain):
        details = {"cloud_area_fraction": cloud, "cloud_area_fraction_medium": 5}
        after = {f"next_{hours}_hours": {"details": {"precipitation_amount": rain}}}
        return {"time": time, "data": {"instant": {"details": details}, **after}}

    rows = [row(T10, 20, 1, 0.5), row(T11, 0, 6, 3), row("2026-06-01T17:00Z", 60, 6, 0)]
    site = replace(SITE, latitude=52.123456)
    (run,) = fetch(
        server, "met_norway", {"properties": {"timeseries": rows}}, site=site, contact="a@b.example"
    )
    assert run.fields["cloud_cover_pct"] == approx([10, 5, 15, 25, 35, 45, 55])
    assert run.fields["precip_mm"] == approx([0.5] * 7)
    assert server.requests[0].params == {"lat": "52.1235", "lon": "5"}
    assert "a@b.example" in server.requests[0].headers["User-Agent"]


def test_bright_sky_gives_energy_of_the_hour_before(server):
    rows = [
        {"timestamp": "2026-06-01T12:00+02:00", "solar": 0.1, "wind_speed": 0, "cloud_cover": 0},
        {"timestamp": "2026-06-01T13:00+02:00", "solar": 0.5, "wind_speed": 18, "cloud_cover": 50},
    ]
    (run,) = fetch(server, "BrightSky", {"weather": rows})
    assert at_ten(run) == {"ghi_w_m2": 500, "wind_m_s": 5, "cloud_cover_pct": 25}


def test_nws_layers_have_their_own_intervals_and_the_grid_is_remembered(server, tmp_path):
    def layer(unit, *rows):
        values = [{"validTime": span, "value": value} for span, value in rows]
        return {"uom": f"wmoUnit:{unit}", "values": values}

    grid = {
        "skyCover": layer("percent", (f"{T10}/PT2H", 40), (f"{T12}/P1DT6H", 80)),
        "windSpeed": layer("km_h-1", (f"{T10}/PT1H", 18), (f"{T11}/PT1H", None)),
        "quantitativePrecipitation": layer("mm", (f"{T10}/PT6H", 3)),
    }
    point = {"forecastGridData": f"{server.url}/gridpoints/TOP/31,80"}
    server.script(Canned(body={"properties": point}), Canned(body={"properties": grid}))
    for now_s in (NOW_S, NOW_S + 7200):
        (run,) = Poller(SITE, [WeatherConfig("nws", server.url)], tmp_path).poll(now_s)
    assert at_ten(run) == {"cloud_cover_pct": 40, "wind_m_s": 5, "precip_mm": 0.5}
    assert run.fields["cloud_cover_pct"].tolist() == [40] * 2 + [80] * 30
    assert [r.path for r in server.requests] == ["/points/52,5", *["/gridpoints/TOP/31,80"] * 2]


def test_tomorrow_io(server):
    snow = {"rainIntensity": 0.5, "snowAccumulationLwe": 1, "snowDepth": 12}
    rows = [{"time": t, "values": {"cloudCover": c, **snow}} for t, c in ((T10, 10), (T11, 30))]
    (run,) = fetch(server, "Tomorrow.io", {"timelines": {"hourly": rows}}, **KEY)
    assert at_ten(run) == {"cloud_cover_pct": 20, "precip_mm": 1.5, "snow_depth_m": 0.12}
    assert server.requests[0].params["units"] == "metric"


def test_openweather_five_days(server):
    rows = [
        {"dt": S10, "clouds": {"all": 0}, "main": {"temp": 20}},
        {"dt": S10 + 10800, "clouds": {"all": 60}, "main": {"temp": 20}, "rain": {"3h": 1.5}},
    ]
    (run,) = fetch(server, "openweather", {"list": rows}, **KEY)
    assert at_ten(run) == {"cloud_cover_pct": 10, "temp_c": 20, "precip_mm": 0.5}
    assert server.requests[0].params["appid"] == "s3cret/key"


def test_openweather_one_call(server):
    rows = [{"dt": S10, "clouds": 0}, {"dt": S11, "clouds": 60, "snow": {"1h": 2}}]
    (run,) = fetch(server, "openweather-onecall", {"hourly": rows}, **KEY)
    assert at_ten(run) == {"cloud_cover_pct": 30, "precip_mm": 2}


def test_weatherbit_clear_sky_fields_are_not_taken_for_a_forecast(server):
    rows = [
        {"ts": t, "solar_rad": 200, "ghi": 800, "dni": 850, "snow_depth": 150} for t in (S10, S11)
    ]
    (run,) = fetch(server, "weatherbit", {"data": rows}, **KEY)
    assert at_ten(run) == {"ghi_w_m2": 200, "snow_depth_m": 0.15}


def test_accuweather_units_and_half_hour_zones(server):
    rows = [
        {
            "EpochDateTime": S10 + 3600 * hour - 1800,
            "CloudCover": 20 * hour,
            "Temperature": {"Value": 68, "Unit": "F"},
            "Wind": {"Speed": {"Value": 18, "Unit": "km/h"}},
        }
        for hour in range(3)
    ]
    (run,) = fetch(server, "accuweather", {"Key": "42"}, rows, hours=72, **KEY)
    assert at_ten(run) == {"cloud_cover_pct": 20, "temp_c": 20, "wind_m_s": 5}
    assert server.requests[1].path == "/forecasts/v1/hourly/72hour/42"


def test_forecast_solar_adds_planes_and_counts_azimuth_from_south(server):
    watts = {"2026-06-01T09:30Z": 0, T10: 400, T11: 800, T12: 0, "2026-06-02T04:00Z": 0}
    watts |= {"2026-06-02T05:00Z": 100}
    site = replace(SITE, arrays=(Array(2, 30, 90), Array(1, 30, 90), Array(1.5, 20, 270)))
    (run,) = fetch(server, "forecast.solar", {"result": {"watts": watts}}, site=site)
    paths = [seen.path for seen in server.requests]
    assert paths == ["/estimate/52/5/30/-90/3", "/estimate/52/5/20/90/1.5"]
    hours = ("2026-06-01T09:00Z", T10, "2026-06-01T23:00Z")
    assert [value_at(run, "power_w", hour) for hour in hours] == approx([200, 1200, 0])
    assert np.isnan(value_at(run, "power_w", "2026-06-02T05:00Z"))


@pytest.mark.parametrize("rooftops", [1, 2])
def test_solcast_stamps_end_their_period(server, rooftops):
    rows = [
        {
            "period_end": format_time(t).replace("Z", ".0000000Z"),
            "period": "PT30M",
            "pv_estimate": p,
        }
        for t, p in ((S10, 4), (S10 + 1800, 1), (S11, 2), (S11 + 1800, 4))
    ]
    ids = ("a-1", "b-2")[:rooftops]
    (run,) = fetch(server, "solcast", {"forecasts": rows}, resource_ids=ids, **KEY)
    assert (run.time_s.tolist(), at_ten(run)) == ([S10], {"power_w": 1500 * rooftops})
    assert server.requests[0].headers["Authorization"] == "Bearer s3cret/key"

"""Clock changes, stamps, the date line and the poles."""

from dataclasses import replace

import numpy as np
import pytest

from edgepv.core.errors import InputError
from edgepv.core.series import Readings, WeatherRun
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S, local_midnight, parse_time
from edgepv.forecaster.forecaster import Forecaster
from edgepv.weather.services import open_meteo
from tests.support.roofs import SITE, simulated_roof, sun_of, with_array


def unlearned(site, now_s, runs=(), **span):
    forecaster = Forecaster(site, sun_of(site))
    for run in runs:
        forecaster.add_weather(run)
    return forecaster.forecast(now_s, **span)


def moved(site, latitude, longitude, timezone):
    return replace(site, latitude=latitude, longitude=longitude, timezone=timezone)


def test_slots_are_even_across_the_spring_change():
    sydney = moved(with_array(5, 30, 0), -33.9, 151.2, "Australia/Sydney")
    slots = unlearned(sydney, parse_time("2025-10-03T00:00Z")).slots(900)
    assert len(slots.time_s) == 288
    by_day = slots.power_w.reshape(3, 96)
    assert by_day[2] == pytest.approx(by_day[0], abs=100)


@pytest.mark.parametrize(("date", "quarters"), [("2026-03-29", 92), ("2026-10-25", 100)])
@pytest.mark.parametrize("hour", [1, 21.9])
def test_a_short_or_long_day_adds_up(date, quarters, hour):
    now_s = parse_time(date) + int(hour * HOUR_S)
    start_s, end_s = (local_midnight(now_s, SITE.timezone, days) for days in (0, 1))
    forecast = unlearned(SITE, now_s, start_s=start_s)
    slots = forecast.slots(900, start_s, end_s)
    assert len(slots.time_s) == quarters
    assert forecast.energy(start_s, end_s).kwh == pytest.approx(slots.power_w.sum() / 4000)


@pytest.mark.parametrize(
    "place",
    [
        (1.87, -157.4, "Pacific/Kiritimati"),
        (39.5, 76.0, "Asia/Shanghai"),
        (27.7, 85.3, "Asia/Kathmandu"),
        (-18.1, 179.9, "Pacific/Fiji"),
        (54.0, 24.0, "Europe/Warsaw"),
    ],
)
def test_a_forecast_can_start_at_local_midnight_at_any_hour(place):
    site = moved(SITE, *place)
    forecaster = Forecaster(site, sun_of(site))
    for now_s in range(parse_time("2026-10-24"), parse_time("2026-10-27"), 1800):
        start_s = local_midnight(now_s, site.timezone)
        slots = forecaster.forecast(now_s, start_s).slots(HOUR_S)
        assert slots.start_s == start_s
        assert slots.power_w[0] == 0 < slots.power_w[12]


def test_open_meteo_s_stamp_is_the_end_of_its_hour():
    start_s = parse_time("2026-06-01")
    time_s = start_s + HOUR_S * np.arange(25)
    hourly = {"time": time_s.tolist(), "shortwave_radiation": [600 * (h == 11) for h in range(25)]}
    (curves,) = open_meteo.parse({"hourly": hourly}, ()).values()
    fields = {name: curve.hourly(time_s) for name, curve in curves.items()}
    run = WeatherRun("open-meteo", start_s, time_s, HOUR_S, fields)
    power_w = unlearned(with_array(5, 0, 180), start_s, [run]).power_w(HOUR_S)[:24]
    assert power_w[10] > 2000
    assert power_w.sum() == pytest.approx(power_w[10])


def test_a_clear_day_is_centred_on_solar_noon():
    roof = simulated_roof(1, cloudy=False, doubt=0)
    slots = roof.forecast(0).slots(SLOT_S, end_s=roof.at(1))
    centre_s = np.average(slots.time_s + SLOT_S / 2, weights=slots.power_w)
    assert centre_s == pytest.approx(parse_time("2026-05-01T11:37Z"), abs=180)


def test_brisbane_has_no_dip_at_utc_midnight():
    site = moved(with_array(5, 25, 0), -27.5, 153.0, "Australia/Brisbane")
    roof = simulated_roof(4, site, cloudy=False, doubt=0)
    now_s = roof.at(2, 22)
    assert local_midnight(now_s, site.timezone) == roof.at(2, 14)
    morning_w = roof.forecast(2, 22).power_w(SLOT_S)[:36]
    assert (np.diff(morning_w) > 0).all()


def test_the_polar_night_is_zero_and_teaches_nothing():
    site = moved(SITE, 69.65, 18.96, "Europe/Oslo")
    roof = simulated_roof(5, site, parse_time("2026-12-18"))
    gateway = roof.gateway(4)
    slots = gateway.forecast(roof.at(4)).slots(900)
    assert not np.any([slots.power_w, slots.p10_w, slots.p90_w, slots.clear_sky_w])
    assert gateway.report().days_learned == 0
    assert gateway.report().warnings == ()


def test_the_midnight_sun_shines_on_a_north_roof():
    site = moved(with_array(5, 60, 0), 69.65, 18.96, "Europe/Oslo")
    roof = simulated_roof(8, site, parse_time("2026-06-14"), cloudy=False, doubt=0)
    gateway = roof.gateway(7)
    assert gateway.forecast(roof.at(7)).power_w(HOUR_S)[22] == pytest.approx(
        roof.hourly_w(7)[22], rel=0.2
    )
    assert roof.hourly_w(7)[22] > 50
    assert gateway.report().warnings == ()


def test_what_was_learned_outlasts_a_wrong_clock():
    roof = simulated_roof(12, with_array(3.5, 30, 180), cloudy=False, doubt=0)
    gateway = roof.gateway(10, site=SITE)
    gateway.forecast(roof.at(400))
    gateway.forecast(roof.at(10))
    gateway.add_weather(roof.runs[10])
    noon_w = gateway.forecast(roof.at(10)).power_w(HOUR_S)[11]
    assert noon_w == pytest.approx(roof.hourly_w(10)[11], rel=0.05)


def test_a_reading_that_spans_solar_midnight_is_taken_whole():
    site = moved(with_array(5, 60, 0), 78.2, 15.6, "Arctic/Longyearbyen")
    start_s = parse_time("2026-06-20T22:30Z")
    forecaster = Forecaster(site, sun_of(site))
    forecaster.add_readings(Readings(np.array([start_s]), HOUR_S, np.array([900.0])))
    forecast = forecaster.forecast(start_s + HOUR_S, start_s)
    assert forecast.power_w(HOUR_S)[0] == pytest.approx(900)


def test_weather_in_three_hour_steps_follows_the_sun():
    roof = simulated_roof(1, cloudy=False, doubt=0)
    hourly = roof.runs[0]
    ghi = hourly.fields["ghi_w_m2"].reshape(-1, 3).mean(axis=1)
    run = WeatherRun("service", hourly.issue_s, hourly.time_s[::3], 3 * HOUR_S, {"ghi_w_m2": ghi})
    power_w = replace(roof, runs=(run,)).expected_w(0)
    assert power_w == pytest.approx(roof.expected_w(0), abs=100)


def test_a_forecast_too_far_off_is_refused():
    now_s = parse_time("2026-06-01")
    for span in ({"start_s": now_s - 3 * DAY_S}, {"end_s": now_s + 20 * DAY_S}):
        with pytest.raises(InputError, match="16 days ahead"):
            unlearned(SITE, now_s, **span)

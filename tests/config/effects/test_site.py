import numpy as np

from tests.support.home import covers


@covers("site.name", "site.timezone")
def test_the_name_is_in_the_topics_and_the_zone_decides_today(home):
    home.use('[site]\nname = "barn"\ntimezone = "Europe/London"')
    forecast = home.heard.on("edgepv/barn/forecast")[-1].json
    assert (forecast["site"], forecast["slots"][0]["start"]) == ("barn", "2026-05-31T23:00:00Z")


@covers("site.latitude", "site.longitude")
def test_the_position_decides_the_length_and_the_middle_of_the_day(home):
    home.use("[site]\nlatitude = 0\nlongitude = 15")
    lit = np.flatnonzero(home.slots("clear_sky_w")) / 4  # hours from 22:00 UTC
    assert 11.5 <= lit[-1] - lit[0] <= 12.25
    assert abs(lit.mean() + 0.125 - 13) < 0.25


@covers("site.altitude_m")
def test_altitude_clears_the_sky_and_is_told_to_the_weather_service(home):
    home.use()
    low_w = max(home.slots("clear_sky_w"))
    home.use("[site]\naltitude_m = 2500\n[[weather]]")
    assert max(home.slots("clear_sky_w")) > 1.03 * low_w
    assert home.weather.requests[0].params["elevation"] == "2500"

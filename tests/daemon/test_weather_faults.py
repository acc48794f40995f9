"""The weather service fails, and the forecast goes on."""

import pytest

from edgepv.core.times import DAY_S, HOUR_S, SLOT_S
from tests.support.daemon import codes
from tests.support.weather_server import HANG, TRICKLE, Canned


def band_share(summary):
    return (summary["tomorrow_p90_kwh"] - summary["tomorrow_p10_kwh"]) / summary["tomorrow_kwh"]


def test_twelve_hours_of_429_with_a_restart_midway(gateway):
    gateway.advance(0)
    tomorrow_kwh = gateway.latest("summary")["tomorrow_kwh"]
    gateway.weather.script(Canned(429))
    powers_w = []
    for hour in range(1, 13):
        if hour == 6:
            assert gateway.stop() == 0
            assert gateway.start()["weather_age_s"] == 5 * HOUR_S
        gateway.advance(HOUR_S)
        assert gateway.next("health")["weather_age_s"] == hour * HOUR_S
        summary = gateway.next("summary")
        assert summary["tomorrow_kwh"] == tomorrow_kwh
        powers_w.append(summary["now_w"])
    assert len(set(powers_w)) >= 11
    warnings = {each["code"]: each["message"] for each in gateway.latest("health")["warnings"]}
    assert warnings.keys() == {"weather_failing", "meter_gaps"}  # no meter has sent anything
    assert "429" in warnings["weather_failing"]


def test_twenty_restarts_in_ten_minutes_make_one_request(gateway):
    for _ in range(20):
        gateway.advance(30)
        assert gateway.stop() == 0
        health = gateway.start()
    assert health["weather_age_s"] == 600
    assert len(gateway.weather.requests) == 1


def test_a_week_without_weather_widens_the_band_and_health_says_why(make_gateway):
    gateway = make_gateway(history_days=3)  # an unmeasured roof's band is wide in any weather
    gateway.start()
    gateway.advance(0)
    informed = band_share(gateway.latest("summary"))
    gateway.weather.script(Canned(503))
    for _ in range(14):
        gateway.advance(DAY_S // 2)
        assert gateway.next("summary")["tomorrow_kwh"] > 10
    health = gateway.latest("health")
    assert health["weather_age_s"] == 7 * DAY_S
    assert "weather_failing" in codes(health)
    assert gateway.latest("forecast")["basis"]["sources"] == []
    assert band_share(gateway.latest("summary")) > 1.3 * informed

    gateway.weather.script(gateway.fair)
    gateway.advance(2 * HOUR_S)
    assert "weather_failing" not in codes(gateway.latest("health"))
    assert gateway.latest("forecast")["basis"]["sources"] == ["open-meteo"]


@pytest.mark.parametrize("answer", [HANG, TRICKLE])
def test_a_server_that_hangs_or_trickles_delays_neither_publications_nor_the_stop(
    make_gateway, answer
):
    gateway = make_gateway()
    gateway.weather.script(answer)
    gateway.listen()
    gateway.spawn()
    for _ in range(3):
        gateway.advance(SLOT_S, settle=False)
        # Had it waited for the request to time out, it would have a failure to report.
        assert gateway.next("health")["warnings"] == []
    assert gateway.stop() == 0
    assert len(gateway.weather.requests) == 1 and "WARNING" not in gateway.log

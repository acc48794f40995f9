"""Each service's own way to refuse: the cause that is named, and the wait that follows."""

from email.utils import formatdate

import pytest

from edgepv.config.weather import WeatherConfig
from edgepv.core.times import HOUR_S, format_time, parse_time
from edgepv.weather.polling import Poller
from tests.support.service_replies import answering
from tests.support.skies import NOW_S, SITE
from tests.support.weather_server import Canned

KEY = {"key_env": "WEATHER_KEY"}
SOLCAST = {**KEY, "resource_ids": ("east", "west")}
SPENT = {"response_status": {"error_code": "TooManyRequests", "message": "Daily limit"}}
TO_MIDNIGHT_S = parse_time("2026-06-02") - NOW_S


def reason(text):
    return {"error": True, "reason": text}


@pytest.mark.parametrize(
    ("provider", "options", "answer", "cause", "wait_s"),
    [
        ("open-meteo", KEY, Canned(400, reason("The supplied API key is invalid.")),
         "check the key", 6 * HOUR_S),
        ("open-meteo", {}, Canned(400, reason("invalid String value icon")), "icon", HOUR_S),
        ("open-meteo", {}, Canned(429, reason("Too many concurrent requests")), "is busy", 600),
        ("forecast-solar", {},
         Canned(429, headers={"X-Ratelimit-Retry-At": "2026-06-01T09:00:00+02:00"}), "quota", 3000),
        ("forecast-solar", {},
         Canned(429, {"message": {"ratelimit": {"retry-at": format_time(NOW_S + 3000)}}}),
         "quota", 3000),
        # The server's clock is a year from ours.
        ("weatherbit", KEY,
         Canned(429, headers={"Date": formatdate(1.75e9), "X-RateLimit-Reset": "1750009000"}),
         "quota", 9000),
        ("weatherbit", KEY, Canned(500, headers={"X-RateLimit-Reset": str(NOW_S + 9000)}),
         "HTTP 500", 432),
        ("weatherbit", KEY, Canned(200, {"error": "API key not valid"}), "the key", 6 * HOUR_S),
        ("weatherbit", KEY, Canned(204), "position", 432),
        ("nws", {}, Canned(403), "contact", HOUR_S),
        ("nws", {}, Canned(200, {"properties": {"forecastGridData": None}}), "position", 108),
        ("solcast", SOLCAST, Canned(429), "is busy", 600),
        ("solcast", SOLCAST, Canned(429, SPENT), "quota", TO_MIDNIGHT_S),
    ],
)  # fmt: skip
def test_the_cause_and_the_wait(server, tmp_path, provider, options, answer, cause, wait_s):
    server.script(answer)
    poller = Poller(SITE, [WeatherConfig(provider, server.url, **options)], tmp_path)
    assert poller.poll(NOW_S) == []
    assert cause in poller.warnings(NOW_S)[0].message
    assert wait_s <= poller.due_s - NOW_S <= wait_s + min(0.1 * wait_s, 360) + 1


def test_a_busy_solcast_costs_none_of_the_days_calls(server, tmp_path):
    good = answering(lambda: NOW_S)
    server.script(good, Canned(429), Canned(429), Canned(429), good)
    config = WeatherConfig("solcast", server.url, calls_per_day=4, **SOLCAST)
    poller, runs = Poller(SITE, [config], tmp_path), []
    for after_s in range(0, 24 * HOUR_S, 300):
        runs += poller.poll(NOW_S + after_s)
    rooftops = [seen.path.split("/")[2] for seen in server.requests]
    assert rooftops == ["east", *["west"] * 4, "east", "west"]
    assert len(runs) == 2 and runs[0].issue_s < NOW_S + 1.5 * HOUR_S

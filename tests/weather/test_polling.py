"""When services are asked: quotas, restarts, backing off, falling over and wrong clocks."""

from email.utils import formatdate

import numpy as np
import pytest

from edgepv.config.weather import WeatherConfig
from edgepv.core.times import DAY_S, HOUR_S
from edgepv.demo.open_meteo import encode
from edgepv.weather.polling import Poller
from tests.support.skies import NOW_S, SITE, fair_run
from tests.support.weather_server import Canned, WeatherServer

GOOD = encode([fair_run()])


@pytest.fixture
def start(server, tmp_path):
    return lambda **options: Poller(SITE, [WeatherConfig(url=server.url, **options)], tmp_path)


def asked_at(server, poller, seconds, from_s=0):
    """Poll each minute. `poller` may be a function that starts a new one each time."""
    times = []
    for after_s in range(from_s, from_s + seconds, 60):
        before = len(server.requests)
        (poller() if callable(poller) else poller).poll(NOW_S + after_s)
        times += [after_s] * (len(server.requests) - before)
    return times


def test_it_asks_about_hourly_and_not_in_step_with_the_clock(server, start):
    gaps = np.diff(asked_at(server, start(), 8 * HOUR_S))
    assert 3600 <= gaps.min() < gaps.max() <= 4020


@pytest.mark.parametrize("answer", [None, Canned(429)])
def test_twenty_restarts_in_ten_minutes_make_one_request(server, start, answer):
    server.script(answer)
    for restart in range(20):
        start().poll(NOW_S + 30 * restart)
    assert len(server.requests) == 1


def test_a_crash_during_a_request_is_remembered(server, start):
    seen_on_restart = []
    server.script(lambda _: seen_on_restart.append(start().due_s))
    start().poll(NOW_S)
    assert seen_on_restart[0] > NOW_S


def test_twelve_hours_over_quota_with_a_restart_midway(server, start):
    poller = start()
    assert len(poller.poll(NOW_S)) == 1
    server.script(Canned(429, {"error": True, "reason": "Daily API request limit exceeded"}))
    times = asked_at(server, poller, 6 * HOUR_S)
    poller = start()
    (notice,) = poller.warnings(NOW_S + 6 * HOUR_S)
    assert (notice.code, "Daily API request limit" in notice.message) == ("weather_failing", True)
    times += asked_at(server, poller, 6 * HOUR_S, from_s=6 * HOUR_S)
    assert len(times) <= 14
    server.script(None)
    assert len(poller.poll(NOW_S + 14 * HOUR_S)) == 1
    assert poller.warnings(NOW_S + 14 * HOUR_S) == ()


def test_failures_back_off_up_to_the_usual_interval(server, start):
    server.script(Canned(503))
    gaps = np.diff(asked_at(server, start(), 5 * HOUR_S))
    assert gaps[0] == 60
    assert 3600 <= gaps[-1] <= 4020


@pytest.mark.parametrize(
    "answer",
    [
        Canned(429, headers={"Retry-After": "9000"}),
        Canned(503, headers={"Retry-After": formatdate(NOW_S + 9000, usegmt=True)}),
        Canned(200, GOOD, {"Cache-Control": "public, max-age=9000"}),
        # The server's clock is a year from ours.
        Canned(200, GOOD, {"Date": formatdate(1.75e9), "Expires": formatdate(1.75e9 + 9000)}),
    ],
)
def test_a_wait_that_the_service_asks_for_outlasts_restarts_and_new_settings(server, start, answer):
    server.script(answer)
    start().poll(NOW_S)
    assert 9000 <= start().due_s - NOW_S <= 9360
    assert start(contact="a@b.example").due_s >= NOW_S + 9000


def test_an_absurd_wait_is_cut_to_a_day(server, start):
    server.script(Canned(429, headers={"Retry-After": "999999999"}))
    start().poll(NOW_S)
    assert start().due_s == NOW_S + DAY_S


def test_not_modified_renews_the_last_reply(server, start):
    stamp = formatdate(NOW_S, usegmt=True)
    server.script(Canned(200, GOOD, {"Last-Modified": stamp}), Canned(304))
    poller = start()
    (first,), (second,) = poller.poll(NOW_S), poller.poll(NOW_S + 2 * HOUR_S)
    assert server.requests[1].headers["If-Modified-Since"] == stamp
    assert np.array_equal(first.fields["ghi_w_m2"], second.fields["ghi_w_m2"])


@pytest.mark.parametrize("answer", [None, Canned(500)])
def test_no_24_hours_exceed_the_quota(server, start, answer):
    server.script(answer)
    times = np.array(asked_at(server, lambda: start(calls_per_day=10), 2 * DAY_S))
    assert len(times) >= 18
    assert (times[10:] - times[:-10]).min() >= DAY_S


def test_changing_settings_does_not_renew_the_quota(server, start):
    for number in range(5):
        start(calls_per_day=3, contact=f"{number}@b.example").poll(NOW_S + number)
    assert len(server.requests) == 3


def test_a_refused_key_rests_until_it_is_changed(server, start, monkeypatch):
    server.script(Canned(401), None)
    assert asked_at(server, lambda: start(key_env="WEATHER_KEY"), 5 * HOUR_S) == [0]
    monkeypatch.setenv("WEATHER_KEY", "another")
    assert len(start(key_env="WEATHER_KEY").poll(NOW_S + 5 * HOUR_S)) == 1


def test_a_fallback_is_asked_only_while_the_others_fail(server, tmp_path):
    with WeatherServer([fair_run()]) as spare:
        configs = [WeatherConfig(url=server.url), WeatherConfig(url=spare.url, fallback=True)]
        poller = Poller(SITE, configs, tmp_path)
        server.script(None, Canned(500), None)
        asked = []
        for hours in (0, 2, 4):
            assert len(poller.poll(NOW_S + hours * HOUR_S)) == 1
            asked.append(len(spare.requests))
    assert asked == [0, 1, 1]
    assert poller.attribution == (configs[0].service.credit,)


def test_a_clock_stepped_back_neither_stalls_nor_hurries_it(server, start):
    start().poll(NOW_S + 2 * DAY_S)
    (after_s,) = asked_at(server, start(), 2 * HOUR_S)
    assert 3600 <= after_s <= 4020


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[: len(data) // 2],
        lambda data: b"",
        lambda data: data.replace(b'"format": 1', b'"format": 2'),
        lambda data: data.replace(b'"failures": 0', b'"failures": "x"'),
    ],
)
def test_a_damaged_ledger_is_set_aside(server, start, tmp_path, damage):
    start().poll(NOW_S)
    path = tmp_path / "weather.json"
    path.write_bytes(damaged := damage(path.read_bytes()))
    assert len(start().poll(NOW_S + 60)) == 1
    assert damaged in [kept.read_bytes() for kept in tmp_path.glob("weather.json?*")]


def test_the_ledger_is_overwritten_in_place(server, start, tmp_path):
    poller = start()
    poller.poll(NOW_S)
    before = (tmp_path / "weather.json").stat()
    poller.poll(NOW_S + 2 * HOUR_S)
    after = (tmp_path / "weather.json").stat()
    assert (after.st_ino, after.st_size) == (before.st_ino, 4096)
    assert not start().poll(NOW_S + 2 * HOUR_S + 60)


def test_it_keeps_its_schedule_when_it_cannot_write(server, tmp_path):
    (tmp_path / "file").touch()
    poller = Poller(SITE, [WeatherConfig(url=server.url)], tmp_path / "file" / "state")
    assert asked_at(server, poller, HOUR_S) == [0]

"""What is broken, false, huge or slow gives a reason and no run."""

import copy
import gzip
import json
import logging
import socket
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgepv.config.weather import WeatherConfig
from edgepv.config.weather_services import SERVICES
from edgepv.core.series import WEATHER_FIELDS
from edgepv.demo.open_meteo import encode
from edgepv.weather import transport
from edgepv.weather.client import expecting_json
from edgepv.weather.plausible import checked_run
from edgepv.weather.polling import Poller, fetch_now
from edgepv.weather.provider import Query, ServiceError
from edgepv.weather.services import load_provider
from tests.support.skies import NOW_S, SITE, fair_run
from tests.support.weather_server import HANG, TRICKLE, TRICKLE_HEADERS, Canned, WeatherServer

FAIR = fair_run()
GOOD = json.dumps(encode([FAIR])).encode()
GHI = FAIR.fields["ghi_w_m2"]


def with_fields(**fields):
    return Canned(body=encode([replace(FAIR, fields=FAIR.fields | fields)]))


def ask(server, *answers, **options):
    server.script(*answers)
    return fetch_now(SITE, [WeatherConfig(url=server.url, **options)], NOW_S)[0]


@pytest.mark.parametrize(
    ("answer", "reason"),
    [
        (with_fields(ghi_w_m2=0 * GHI, cloud_cover_pct=0 * GHI), "no light by day"),
        (with_fields(ghi_w_m2=GHI / 1000, cloud_cover_pct=0 * GHI), "no light by day"),
        (with_fields(ghi_w_m2=GHI * 3600), "cannot be true"),
        (with_fields(ghi_w_m2=GHI * np.nan, cloud_cover_pct=GHI * np.nan), "no clouds or"),
        (Canned(body=encode([fair_run(now_s=NOW_S - 400_000)])), "coming hours"),
        (Canned(body=GOOD[:-200]), "cut off"),
        (Canned(body=GOOD[:-200], headers={"Content-Length": str(len(GOOD))}), "broke"),
        (Canned(body=b"<html>Log in to use this network</html>"), "not JSON"),
        (Canned(body=b"[" * 200_000), "not JSON"),
        (Canned(body={"hourly": {"time": [NOW_S], "cloud_cover": [1, 2]}}), "not in the form"),
        (Canned(body={"error": True, "reason": "No data\nhere"}), "(No data here)"),
        (Canned(body=b" " * 2_000_000), "larger than"),
        (Canned(200, gzip.compress(b" " * 20_000_000), {"Content-Encoding": "gzip"}), "larger"),
        (Canned(200, b"plain", {"Content-Encoding": "gzip"}), "broke"),
        (Canned(302, headers={"Location": "/again"}), "redirects more than"),
        (Canned(304), "HTTP 304"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_refused(server, answer, reason):
    outcome = ask(server, answer)
    assert outcome.runs == ()
    assert reason in outcome.error


def test_one_dark_day_is_left_out_and_flagged(server, tmp_path):
    dark = (FAIR.time_s // 86400) == NOW_S // 86400 + 1
    server.script(with_fields(ghi_w_m2=np.where(dark, 0, GHI)))
    poller = Poller(SITE, [WeatherConfig(url=server.url)], tmp_path)
    (run,) = poller.poll(NOW_S)
    assert np.array_equal(run.time_s, FAIR.time_s[~dark])
    (notice,) = poller.warnings(NOW_S)
    assert (notice.code, "2026-06-02" in notice.message) == ("weather_suspect", True)


@pytest.mark.parametrize(("latitude", "share"), [(52, 0.02), (-75, 0)])
def test_thick_overcast_and_polar_night_are_believed(server, latitude, share):
    server.script(with_fields(ghi_w_m2=share * GHI, cloud_cover_pct=0 * GHI + 100))
    site = replace(SITE, latitude=latitude)
    (outcome,) = fetch_now(site, [WeatherConfig(url=server.url)], NOW_S)
    assert (len(outcome.runs[0].time_s), outcome.remarks) == (96, ())


@pytest.mark.parametrize("answer", [HANG, TRICKLE, TRICKLE_HEADERS])
def test_a_slow_server_is_cut_off(server, monkeypatch, answer):
    monkeypatch.setattr(transport, "TIME_LIMIT_S", 0.3)
    assert "no complete reply within" in ask(server, answer).error


@pytest.mark.parametrize("answer", [Canned(body=GOOD), Canned(429, b"\n\xff"), TRICKLE])
def test_a_child_gives_the_outcome_of_a_request_from_this_process(server, monkeypatch, answer):
    monkeypatch.setattr(transport, "TIME_LIMIT_S", 0.3 if answer is TRICKLE else 60)
    here = ask(server, answer, key_env="WEATHER_KEY")
    with transport.sending_from_children():
        there = ask(server, answer, key_env="WEATHER_KEY")
    assert there.error == here.error
    np.testing.assert_equal(list(map(vars, there.runs)), list(map(vars, here.runs)))


def test_a_request_that_a_child_could_not_deliver_names_its_cause_and_reached_nobody():
    with socket.socket() as unheard, transport.sending_from_children():
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(ServiceError, match="the connection is refused") as caught:
            transport.get(f"http://127.0.0.1:{unheard.getsockname()[1]}", {}, secret=False)
    assert caught.value.status is None


def test_a_deprecated_version_is_used_and_remarked(server):
    outcome = ask(server, Canned(203, GOOD))
    assert (len(outcome.runs), "retiring" in outcome.remarks[0]) == (1, True)


def test_a_key_follows_a_redirect_only_within_its_host(server):
    within = Canned(307, headers={"Location": "/moved"})
    assert ask(server, within, None, key_env="WEATHER_KEY").error is None
    with WeatherServer() as other:
        away = Canned(307, headers={"Location": other.url})
        assert "another host" in ask(server, away, key_env="WEATHER_KEY").error
    assert other.requests == []


def test_the_key_reaches_no_log_message_or_file(server, tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    server.script(Canned(401, {"message": "bad key s3cret/key in ?apikey=s3cret%2Fkey"}))
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        urls = server.url, f"http://127.0.0.1:{unheard.getsockname()[1]}"
        poller = Poller(SITE, [WeatherConfig(url=u, key_env="WEATHER_KEY") for u in urls], tmp_path)
        poller.poll(NOW_S)
    said = f"{poller.warnings(NOW_S)} {caplog.text} {(tmp_path / 'weather.json').read_text()}"
    assert "check the key" in said
    assert "connection is refused" in said
    assert "s3cret" not in said


def test_a_key_is_read_from_a_file_however_it_was_saved(server, tmp_path):
    path = tmp_path / "key"
    assert "No such file" in ask(server, None, key_file=path).error
    path.write_text("abc123 \r\n", encoding="utf-16")
    ask(server, None, key_file=path)
    assert server.requests[0].params["apikey"] == "abc123"


def _all_shapes():
    """One reply that every service's parser finds its rows in."""
    rows = []
    for hour in range(2):
        at_s, at = NOW_S - 600 + 3600 * hour, f"2026-06-01T0{6 + hour}:00Z"
        rows.append({
            **dict.fromkeys(("time", "timestamp", "period_end"), at),
            **dict.fromkeys(("dt", "ts", "EpochDateTime"), at_s),
            **dict.fromkeys(("cloud_cover", "solar_rad", "CloudCover", "value"), 50),
            "validTime": f"{at}/PT1H", "period": "PT1H", "pv_estimate": 1, "clouds": {"all": 5},
            "values": {"cloudCover": 5}, "Temperature": {"Value": 5, "Unit": "C"},
            "data": {"instant": {"details": {"cloud_area_fraction": 5}}},
        })  # fmt: skip
    sky = {"uom": "wmoUnit:percent", "values": rows}
    return {
        "open-meteo": encode([fair_run(hours=2)]),
        "met-norway": {"properties": {"timeseries": rows}},
        "bright-sky": {"weather": rows},
        "nws": {"properties": {"forecastGridData": "/x", "skyCover": sky}},
        "tomorrow-io": {"timelines": {"hourly": rows}},
        "openweather": {"list": rows},
        "openweather-onecall": {"hourly": [row | {"clouds": 5} for row in rows]},
        "weatherbit": {"data": rows},
        "accuweather": rows,
        "forecast-solar": {"result": {"watts": {row["time"]: 500 for row in rows}}},
        "solcast": {"forecasts": rows},
    }


def _places(node):
    for key in node if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from _places(node[key])


def _parsed(provider, reply):
    query = Query(SITE, NOW_S, lambda _: reply, {"place": "1"}, resource_ids=("a",))
    with expecting_json():
        fields = load_provider(SERVICES[provider]).fetch(query)[""]
        return checked_run(provider, fields, SITE, NOW_S)[0]


JUNK = st.sampled_from(
    [None, True, "", "0001-01-01", "PT0M", [], [[]], {}, -9999, 10**400, 1e14, np.inf, np.nan]
) | st.floats() | st.text(max_size=5)  # fmt: skip


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("provider", _all_shapes())
@settings(max_examples=60)
@given(changes=st.lists(st.tuples(st.integers(0, 999), JUNK), min_size=1, max_size=3))
def test_any_reply_gives_a_reason_or_a_run_within_range(provider, changes):
    reply = _all_shapes()[provider]
    assert len(_parsed(provider, reply).time_s)
    for number, junk in changes:
        places = list(_places(reply))
        node, key = places[number % len(places)]
        node[key] = copy.deepcopy(junk)
    try:
        run = _parsed(provider, reply)
    except ServiceError:
        return
    for name, values in run.fields.items():
        low, high = WEATHER_FIELDS[name]
        assert not np.any((values < low) | (values > high))

"""Open-Meteo's models: the default four, their reach, and those that do not cover the site."""

import json
from dataclasses import replace

import numpy as np
import pytest

from edgepv.config.weather import WeatherConfig, default_models
from edgepv.config.weather_models import regional_models
from edgepv.core.times import HOUR_S, local_midnight, parse_time
from edgepv.daemon.connections.weather_worker import WeatherWorker
from edgepv.weather.polling import Poller, fetch_now
from tests.support.skies import DEFAULT_SOURCES, NOW_S, SITE, forecasts, without
from tests.support.weather_server import Canned

DEFAULT_MODELS = regional_models(SITE.latitude, SITE.longitude)


def fetch(server, answer, site=SITE, now_s=NOW_S, **options):
    server.script(answer)
    (outcome,) = fetch_now(site, [WeatherConfig(url=server.url, **options)], now_s)
    return outcome


def sources(runs):
    return [run.source for run in runs]


def test_the_default_is_four_models_in_one_request(server):
    assert sources(fetch(server, forecasts(NOW_S)).runs) == DEFAULT_SOURCES
    assert len(server.requests) == 1


@pytest.mark.parametrize(
    ("latitude", "longitude", "best_match", "regional"),
    [
        (52.5, 13.4, "icon_seamless", "dmi_harmonie_arome_europe"),  # Berlin
        (48.9, 2.3, "icon_seamless", "dmi_harmonie_arome_europe"),  # Paris
        (47.4, 8.5, "icon_seamless", "meteoswiss_icon_ch2"),  # Zurich
        (48.2, 16.4, "icon_seamless", "geosphere_arome_austria"),  # Vienna
        (41.9, 12.5, "icon_seamless", "italia_meteo_arpae_icon_2i"),  # Rome
        (40.4, -3.7, "icon_seamless", "meteofrance_arpege_europe"),  # Madrid
        (52.4, 4.9, "knmi_harmonie_arome_netherlands", "best_match"),  # Amsterdam
        (59.9, 10.8, "metno_nordic", "best_match"),  # Oslo
        (39.7, -105.0, "gfs_seamless", "ncep_nbm_conus"),  # Denver
        (53.5, -113.5, "ecmwf_ifs", "gem_seamless"),  # Edmonton
        (-33.9, 151.2, "ecmwf_ifs", "best_match"),  # Sydney
    ],
)
def test_the_four_differ_everywhere(server, latitude, longitude, best_match, regional):
    """`best_match` is the model that Open-Meteo's rules choose there."""
    site = replace(SITE, latitude=latitude, longitude=longitude)
    runs = fetch(server, forecasts(NOW_S, site), site).runs
    asked = server.requests[0].params["models"].split(",")
    meant = {best_match if model == "best_match" else model for model in asked}
    assert len(meant) == len(runs) == 4 and "ecmwf_ifs" in meant and regional in asked
    assert runs[0].source == "open-meteo"


def test_named_models_are_all_that_is_asked_for(server):
    assert sources(fetch(server, forecasts(NOW_S), models=("best_match",)).runs) == ["open-meteo"]
    assert "models" not in server.requests[0].params


def test_the_default_gives_way_to_what_the_config_names():
    default, icon = WeatherConfig(), WeatherConfig(models=("icon_seamless",))
    assert "icon_seamless" not in default_models(SITE, default, [default, icon])
    for count in (4, 6, 7):
        many = WeatherConfig(models=tuple("abcdefg"[:count]))
        assert default_models(SITE, default, [many, default]) == DEFAULT_MODELS[: 8 - count]


@pytest.mark.parametrize("hour", [0, 5, 11, 17, 23])
@pytest.mark.parametrize(
    ("zone", "longitude"),
    [("Europe/Amsterdam", 5), ("Pacific/Kiritimati", -157), ("Pacific/Honolulu", -158),
     ("Asia/Kathmandu", 85), ("UTC", 0)],
)  # fmt: skip
def test_a_run_has_seven_whole_local_days_until_the_next_one_comes(server, zone, longitude, hour):
    site = replace(SITE, timezone=zone, longitude=longitude)
    now_s = parse_time("2026-10-21T00:50Z") + hour * HOUR_S  # Europe's clocks change on the 25th
    for run in fetch(server, forecasts(now_s, site), site, now_s).runs:
        assert run.time_s[0] <= local_midnight(now_s, zone)
        assert run.time_s[-1] + HOUR_S >= local_midnight(now_s + 3 * HOUR_S, zone, 7)
        assert set(np.diff(run.time_s)) == {HOUR_S}
        assert not np.isnan([*run.fields.values()]).any()


@pytest.mark.parametrize("word", ["nan", "-nan", "inf", "NaN"])
def test_a_bare_nan_does_not_spoil_the_reply(server, word):
    def answer(seen):
        body = json.dumps(forecasts(NOW_S)(seen).body)
        return Canned(body=f'{{"latitude":{word},"longitude": {word},{body[1:]}'.encode())

    assert sources(fetch(server, answer).runs) == DEFAULT_SOURCES


@pytest.mark.parametrize(
    "models", [("far", "near"), ("near", "far"), ("far", "near", "other"), ("far", "best_match")]
)
def test_a_model_that_is_dropped_is_named_and_the_rest_keep_their_names(server, models):
    outcome = fetch(server, without(["far"], forecasts(NOW_S)), models=models)
    names = [f"open-meteo/{model}".removesuffix("/best_match") for model in models]
    assert sources(outcome.runs) == [name for name in names if name != "open-meteo/far"]
    assert outcome.remarks == ("far: it has no forecast for this site",)


def test_which_model_is_left_is_found_out_once(server, tmp_path):
    server.script(without(["far"], forecasts(NOW_S)))
    for hours in (0, 2):
        poller = Poller(SITE, [WeatherConfig(url=server.url, models=("far", "near"))], tmp_path)
        assert sources(poller.poll(NOW_S + hours * HOUR_S)) == ["open-meteo/near"]
    asked = [seen.params["models"] for seen in server.requests]
    assert asked == ["far,near", "far", "near", "far,near"]


@pytest.mark.parametrize("count", [1, 3])
def test_an_own_server_that_lacks_default_models_is_no_fault(server, count):
    outcome = fetch(server, without(DEFAULT_MODELS[-count:], forecasts(NOW_S)))
    assert (sources(outcome.runs), outcome.remarks) == (DEFAULT_SOURCES[:-count], ())


@pytest.mark.parametrize(
    ("reason", "left"), [("invalid String value gfs_seamless", 3), ("Data corrupted", 1)]
)
def test_a_default_model_that_is_retired_does_not_take_the_others_with_it(server, reason, left):
    def answer(seen):
        if "gfs_seamless" in seen.params.get("models", ""):
            return Canned(400, {"error": True, "reason": reason})
        return forecasts(NOW_S)(seen)

    assert sources(fetch(server, answer).runs) == DEFAULT_SOURCES[:left]
    assert reason in fetch(server, answer, models=("best_match", "gfs_seamless")).error


@pytest.mark.parametrize(("options", "hours"), [({}, 2), ({"models": ("a", "b")}, 1)])
def test_how_often_it_asks(server, tmp_path, options, hours):
    server.script(forecasts(NOW_S))
    poller = Poller(SITE, [WeatherConfig(url=server.url, **options)], tmp_path)
    poller.poll(NOW_S)
    assert 0 <= poller.due_s - NOW_S - hours * HOUR_S <= 360


def test_only_a_run_with_news_is_handed_on(server, tmp_path):
    worker = WeatherWorker(lambda: None)
    poller = Poller(SITE, [WeatherConfig(url=server.url)], tmp_path)

    def handed_on(hours, icon_c=15):
        def answer(seen):
            reply = forecasts(NOW_S)(seen)
            reply.body["hourly"]["temperature_2m_icon_seamless"][100] = icon_c
            return reply

        server.script(answer)
        worker.poll_if_due(poller, NOW_S + hours * HOUR_S)
        worker.finish(60)
        return sources(worker.take())

    icon = "open-meteo/icon_seamless"
    assert handed_on(0) == DEFAULT_SOURCES
    assert handed_on(2.2) == []
    assert handed_on(4.4, icon_c=16) == [icon]
    # After six hours a repeat shows that the service is alive.
    assert handed_on(6.6, icon_c=16) == [name for name in DEFAULT_SOURCES if name != icon]
    worker.discard()
    assert handed_on(8.8, icon_c=16) == DEFAULT_SOURCES
    assert handed_on(11, icon_c=16) == DEFAULT_SOURCES  # in the evening they reach a day further
    assert len(server.requests) == 6

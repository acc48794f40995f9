import pytest

from edgepv.config.weather_services import SERVICES
from edgepv.core.times import HOUR_S
from tests.support.home import VARIABLE, VARIABLES_KEY, covers
from tests.support.service_replies import answering
from tests.support.skies import DEFAULT_SOURCES
from tests.support.weather_server import Canned

OVER_HTTP = (
    "open-meteo", "met-norway", "bright-sky", "nws", "tomorrow-io", "openweather",
    "openweather-onecall", "weatherbit", "accuweather", "forecast-solar", "solcast",
)  # fmt: skip


def sources(home):
    return set(home.published("forecast")["basis"]["sources"])


@covers(*(f"weather.provider={name}" for name in OVER_HTTP))
@pytest.mark.parametrize("provider", OVER_HTTP)
def test_each_service_is_asked_with_its_key_and_its_clouds_dim_the_forecast(home, provider):
    service, table = SERVICES[provider], {"provider": provider}
    if service.key != "none":
        home.write("credentials/weather", "key-in-a-file\n")
        table["key_file"] = "credentials/weather"
    if "resource_ids" in service.options:
        table["resource_ids"] = ["1a2b"]
    home.weather.script(answering(lambda: home.gateway.now_s, cloud_pct=100))
    home.use()
    unaware_w = sum(home.slots("power_w"))
    home.use({"weather": [table]})
    assert provider in sources(home) and home.warnings() == {}
    assert home.published("health")["attribution"] == [service.credit]
    assert 0 < sum(home.slots("power_w")) < 0.8 * unaware_w
    assert ("key-in-a-file" in repr(home.weather.requests[-1])) == (service.key != "none")
    assert "key-in-a-file" not in home.gateway.log


@covers("weather.url", "weather.models")
def test_four_models_unless_some_are_named(home):
    home.use(f'[[weather]]\nurl = "{home.weather.url}/"')
    assert sources(home) == set(DEFAULT_SOURCES)
    home.use('[[weather]]\nmodels = ["gem_seamless"]')
    assert "open-meteo/gem_seamless" in sources(home)
    assert home.weather.requests[-1].params["models"] == "gem_seamless"


@covers("weather.key_file")
def test_a_refused_key_is_tried_again_as_soon_as_its_file_is_mended(home):
    good = answering(lambda: home.gateway.now_s)
    home.weather.script(lambda seen: good(seen) if seen.params["appid"] == "new" else Canned(401))
    for key, failing in (("old", True), ("new", False)):
        home.write("key", key)
        home.use('[[weather]]\nprovider = "openweather"\nkey_file = "key"')
        assert ("weather_failing" in home.warnings()) == failing


@covers("weather.key_env", "weather.hours", "weather.contact")
def test_what_goes_into_the_request(home):
    table = {"provider": "weatherbit", "key_env": VARIABLE, "hours": 48, "contact": "a@b.example"}
    home.use({"weather": [table]})
    (seen,) = home.weather.requests
    assert (seen.params["key"], seen.params["hours"]) == (VARIABLES_KEY, "48")
    assert seen.headers["User-Agent"].endswith("(a@b.example)")


@covers("weather.resource_ids")
def test_each_rooftop_is_asked_for(home):
    table = {"provider": "solcast", "key_env": VARIABLE, "resource_ids": ["east", "west"]}
    home.use({"weather": [table]})
    assert [seen.path.split("/")[2] for seen in home.weather.requests] == ["east", "west"]


@covers("weather.fallback")
def test_a_fallback_waits_for_a_failure(home):
    home.use('[[weather]]\n[[weather]]\nprovider = "met-norway"\nfallback = true')
    assert sources(home) == set(DEFAULT_SOURCES)
    home.weather.script(Canned(503), answering(lambda: home.gateway.now_s))
    home.wait(3 * HOUR_S)
    assert "met-norway" in sources(home)


@covers("weather.calls_per_day")
def test_a_small_quota_spaces_the_requests(home):
    home.use("[[weather]]\ncalls_per_day = 4")
    for hours, requests in ((5, 1), (2, 2)):
        home.wait(hours * HOUR_S)
        assert len(home.weather.requests) == requests

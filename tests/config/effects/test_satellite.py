from edgepv.core.series import OBSERVED
from edgepv.core.times import HOUR_S
from edgepv.history.store import read_history
from tests.support.home import covers
from tests.support.satellite import NEEDS_PLAN, satellite


@covers("satellite.url")
def test_the_evenings_sky_is_stored_and_is_no_weather_forecast(home):
    home.weather.script(satellite(lambda: home.gateway.now_s))
    home.use({"satellite": {"url": home.weather.url}})
    home.wait(14.5 * HOUR_S)
    home.wait(0)
    health = home.published("health")
    assert health["satellite"] == {
        "state": "working",
        "message": "has given the sky up to 2026-06-01",
    }
    assert health["weather_age_s"] is None and not health["source_weights"]
    assert "Open-Meteo" in health["attribution"][0] and len(home.weather.requests) == 2
    home.recorded()
    *_, today = runs = read_history(home.state)[1]
    assert {run.source for run in runs} == {OBSERVED} and today.fields["ghi_w_m2"].max() > 700


@covers("satellite.enabled")
def test_it_can_be_switched_off_and_a_refusal_raises_no_alarm(home):
    home.weather.script(NEEDS_PLAN)
    home.use({"satellite": {"enabled": False, "url": home.weather.url}})
    assert home.published("health")["satellite"]["state"] == "off" and not home.weather.requests
    before = home.warnings()
    home.use({"satellite": {"enabled": True, "url": home.weather.url}})
    home.wait(300)
    assert "Professional" in home.published("health")["satellite"]["message"]
    assert home.warnings() == before

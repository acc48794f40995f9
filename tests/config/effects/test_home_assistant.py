import pytest

from edgepv.core.times import HOUR_S, format_time
from tests.support.broker import wait_until
from tests.support.daemon import START_S
from tests.support.home import VARIABLE, VARIABLES_KEY, covers
from tests.support.home_assistant_server import TOKEN, StandIn


@pytest.fixture
def hass(home):
    return home.stack.enter_context(StandIn())


@covers("home_assistant.url", "home_assistant.token_file", "meter.entity")
def test_an_entity_is_recorded(home, hass):
    hass.set_state("sensor.pv", 0.412, "kW")
    home.write("token", TOKEN)
    table = {"url": hass.url, "token_file": "token"}
    home.use({"home_assistant": table, "meter": [{"entity": "sensor.pv"}]})
    wait_until(lambda: any(home.gateway.ask("meter_values")))
    assert home.recorded().power_w.tolist() == [412]


@covers("home_assistant.token_env", "weather.provider=home-assistant")
def test_the_dashboard_s_forecast_is_a_source(home, hass):
    hass.token = VARIABLES_KEY
    hass.sources = [{"type": "solar", "config_entry_solar_forecast": ["entry"]}]
    hass.entries = [{"entry_id": "entry", "domain": "solcast_solar"}]
    wh_hours = {format_time(START_S + hour * HOUR_S): 2000 for hour in range(8)}
    hass.forecasts = {"entry": {"wh_hours": wh_hours}}
    table = {"url": hass.url, "token_env": VARIABLE}
    home.use({"home_assistant": table, "weather": [{"provider": "home-assistant"}]})
    assert home.published("forecast")["basis"]["sources"] == ["home-assistant/solcast_solar"]

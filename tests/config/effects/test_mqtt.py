from tests.support.broker import Broker, free_port
from tests.support.home import covers
from tests.support.secured_broker import BROKER_KEYS, secure


@covers("mqtt.host", "mqtt.port", "mqtt.prefix")
def test_the_forecast_goes_to_that_broker_under_that_prefix(home):
    port = free_port()
    other = home.stack.enter_context(Broker(settings=f"listener {port} 127.0.0.2")).client("#")
    home.use(f'[mqtt]\nhost = "127.0.0.2"\nport = {port}\nprefix = "home/solar"', heard_by=other)
    assert other.on("home/solar/roof/summary")[-1].json["today_kwh"] > 0


@covers(*(f"mqtt.{key}" for key in BROKER_KEYS))
def test_a_broker_that_demands_all_of_them_gets_the_forecast(home):
    table, client = secure(home)
    home.use({"mqtt": table}, heard_by=client)
    assert client.on("edgepv/roof/summary")[-1].json["today_kwh"] > 0

import json

import pytest

from edgepv.demo.open_meteo import QuietHandler, listening
from tests.config.effects.test_http import get
from tests.support import consumers
from tests.support.broker import free_port, wait_until
from tests.support.home import covers

# Where each format is found, and a word that only it has.
FOUND = {
    "evcc": ("edgepv/roof/evcc", '"value"'),
    "home-assistant": ("homeassistant/device/edgepv_roof/config", '"device_class"'),
    "emhass": ("edgepv/roof/emhass", '"pv_power_forecast"'),
    "eos": ("edgepv/roof/eos", '"pvforecast_ac_power"'),
    "solcast": ("/rooftop_sites/roof/forecasts", '"pv_estimate"'),
}


def eos_stand_in(home):
    """Its address, and the list of the bodies that are put to it."""
    bodies = []

    class Handler(QuietHandler):
        def do_GET(self):
            self.send(404, b"{}")

        def do_PUT(self):
            bodies.append(self.rfile.read(int(self.headers["Content-Length"])))
            self.send(200, b"{}")

    return home.stack.enter_context(listening(Handler)), bodies


def is_served(home, name):
    place, word = FOUND[name]
    if place.startswith("/"):
        return word in get(home.config.http.url + place[1:])
    return word in home.heard.on(place)[-1].payload.decode()


@covers(*(f"output.format={name}" for name in FOUND))
@pytest.mark.parametrize("name", FOUND)
def test_each_format_is_found_in_its_place(home, name):
    home.use({"output": [{"format": name}], "http": {"port": free_port()}})
    assert is_served(home, name)


@covers("output.discovery_prefix")
def test_discovery_goes_under_its_prefix(home):
    home.use('[[output]]\nformat = "home-assistant"\ndiscovery_prefix = "hass"')
    assert home.heard.on("hass/device/edgepv_roof/config")
    assert not home.heard.on(FOUND["home-assistant"][0])


@covers("output.url")
def test_the_forecast_is_sent_to_eos(home):
    url, bodies = eos_stand_in(home)
    home.use({"output": [{"format": "eos", "url": url}]})
    assert json.loads(wait_until(lambda: bodies)[0]) == home.published("eos")


@covers("output.interval_s")
def test_eos_gets_the_stated_step(home):
    url, bodies = eos_stand_in(home)
    home.use({"output": [{"format": "eos", "url": url, "interval_s": 900}]})
    assert consumers.eos(wait_until(lambda: bodies)[0], 900)

"""Every TOML example in the manual, with stand-ins at its addresses and files at its paths."""

import json
import re
import textwrap
import tomllib
from dataclasses import asdict
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from edgepv.config.meter import UNITS
from edgepv.core.times import HOUR_S, SLOT_S
from tests.config.effects.test_http import get
from tests.config.effects.test_output import eos_stand_in, is_served
from tests.config.effects.test_polled_meter import at
from tests.support.broker import free_port, wait_until
from tests.support.devices import ModbusDevice, WebDevice, model, sunspec_unit
from tests.support.home import rows
from tests.support.home_assistant_server import TOKEN, StandIn
from tests.support.manual import DOCS
from tests.support.satellite import satellite as sky_as_it_was
from tests.support.secured_broker import secure
from tests.support.weather_server import WeatherServer

POWER_W = 600


def examples():
    found = {}
    for path in (DOCS.parent / "README.md", *sorted(DOCS.rglob("*.md"))):
        texts = re.findall(r"^ *```toml\n(.*?)^ *```", path.read_text("utf-8"), re.S | re.M)
        for number, text in enumerate(map(textwrap.dedent, texts), 1):
            if "region" not in tomllib.loads(text):  # that is another file, of the workstation
                found.setdefault(text, f"{path.relative_to(DOCS.parent)}-{number}")
    return [pytest.param(text, id=name) for text, name in found.items()]


# Each of these points a table at stand-ins. What it returns checks the table's effect.
def site(home, table):
    def check():
        assert home.published("summary")["site"] == table.get("name", "roof")

    return check


def weather(home, table):
    table.pop("url", None)
    if "key_file" in table:
        table["key_file"] = f"credentials/{Path(table['key_file']).name}"
        home.write(table["key_file"], "secret")

    def check():
        sources = home.published("forecast")["basis"]["sources"]
        asked = any(source.startswith(table.get("provider", "open-meteo")) for source in sources)
        assert asked != table.get("fallback", False)

    return check


def broker(home, table):
    """The stand-in demands all that a table can give, so what the example lacks is added."""
    secured, client = secure(home, table.get("username", "pv"))
    table |= secured
    return client


def neighbours(home, table):
    client = broker(home, table) if "host" in table else home.heard

    def check():
        topic = f"{table.get('prefix', 'edgepv')}/{home.config.site.name}/share"
        client.next(topic, lambda message: bool(message.payload) == table.get("share", False))

    return check


def uplink(home, table):
    client = broker(home, table)

    def check():
        client.next(f"edgepv/{home.config.site.name}/uplink/health")

    return check


def satellite(home, table):
    server = home.stack.enter_context(WeatherServer())
    server.script(sky_as_it_was(lambda: home.gateway.now_s))
    table["url"] = server.url

    def check():
        wait_until(lambda: server.requests)

    return check


def output(home, table):
    bodies = []
    if "url" in table:
        table["url"], bodies = eos_stand_in(home)

    def check():
        assert is_served(home, table["format"])
        wait_until(lambda: bodies or "url" not in table)

    return check


def http(home, table):
    table |= {"host": "127.0.0.2", "port": free_port()}

    def check():
        assert home.config.site.name in get(home.config.http.url)

    return check


def forecast(home, table):
    def check():
        assert len(home.published("forecast")["slots"]) == 96 * table["days"]

    return check


def home_assistant(home, table, meters):
    hass = home.stack.enter_context(StandIn())
    for each in (each for each in meters if "entity" in each):
        hass.set_state(each["entity"], POWER_W, "W")
    table |= {"url": hass.url, "token_file": "credentials/home-assistant"}
    home.write(table["token_file"], TOKEN)


def meter(home, table):
    value = in_units_of(table, POWER_W)
    if "url" in table:
        path = urlsplit(table["url"]).path
        device = WebDevice({path: nested(table.get("json_path"), value)})
        table["url"] = home.stack.enter_context(device).url + path
    elif "register" in table:
        words = [0] * ("32" in table.get("register_type", "")) + [round(value)]
        registers = {table["register"]: words[::-1] if table.get("low_word_first") else words}
        inputs = registers if table.get("input_register") else None
        table |= at(home, ModbusDevice({table.get("unit_id", 1): registers}, inputs))
    elif "host" in table:
        assert table["preset"] == "sunspec", "add a stand-in for this device"
        table |= at(home, ModbusDevice({1: sunspec_unit(model(103, W=POWER_W, W_SF=0, St=4))}))


def in_units_of(table, value):
    sign = -1 if table.get("invert") else 1
    return sign * value / table.get("scale", 1) / UNITS[table.get("unit") or "W"]


def nested(json_path, value):
    for key in reversed(json_path.split(".") if json_path else []):
        value = {key: value}
    return value


STAND_INS = {
    f.__name__: f
    for f in (site, weather, satellite, meter, neighbours, uplink, output, forecast, http)
}
# These show in the forecast or in the readings, which every example is checked for.
IN_EVERY_CHECK = ("array", "inverter", "storage", "mqtt", "home_assistant")


def produce(home, config, slots):
    """As a device on MQTT would, so many slots after the start."""
    wiring = config.wiring()
    value = POWER_W * (slots * SLOT_S / HOUR_S if config.counts_energy else 1)
    value = in_units_of(asdict(config), value) if config.measures == "pv" else 50
    home.send(wiring.topics[0], json.dumps(nested(next(iter(wiring.json_paths), None), value)))


@pytest.mark.parametrize("text", examples())
def test_an_example_works(home, text):
    tables = {"meter": [{"topic": "pv"}]} | tomllib.loads(text)
    checks = [STAND_INS[n](home, table) for n, table in rows(tables) if n not in IN_EVERY_CHECK]
    if any("entity" in each for each in tables["meter"]):  # an example may be an addition
        tables.setdefault("home_assistant", {})
    if "home_assistant" in tables:
        home_assistant(home, tables["home_assistant"], tables["meter"])
    home.use(tables, heard_by=broker(home, tables["mqtt"]) if "mqtt" in tables else None)
    meters = home.config.meters
    polled = [number for number, config in enumerate(meters) if config.kind != "mqtt"]
    wait_until(lambda: all(home.gateway.ask("meter_values")[number] for number in polled))
    for slots in (0, 1):
        home.gateway.ask("finish_pushes")  # the clock leaps, so slots could overtake a push
        home.wait(slots * SLOT_S)
        for config in (config for config in meters if config.kind == "mqtt"):
            produce(home, config, slots)
    home.wait(0)
    for check in filter(None, checks):
        check()
    assert home.warnings() == {}
    site = home.config.site
    assert 0.5 < max(home.slots("clear_sky_w")) / min(site.capacity_w, site.limit_w) <= 1.1
    count = sum(config.measures == "pv" for config in meters)
    assert home.recorded().power_w[0] == pytest.approx(POWER_W * count)

"""Every TOML example in the manual, with stand-ins at its addresses and files at its paths."""

import json
import re
import textwrap
import tomllib
from pathlib import Path

import pytest

from edgepv.config.meter import UNITS
from edgepv.core.times import SLOT_S
from tests.config.effects.test_http import get
from tests.config.effects.test_output import eos_stand_in, is_served
from tests.support.broker import free_port, wait_until
from tests.support.home import rows
from tests.support.manual import DOCS
from tests.support.secured_broker import secure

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


STAND_INS = {each.__name__: each for each in (site, weather, neighbours, output, http)}
# These show in the forecast or in the readings, which every example is checked for.
IN_EVERY_CHECK = ("array", "inverter", "storage", "mqtt", "meter")


def produce(home, meter, slots):
    """As the device would, so many slots after the start."""
    wiring = meter.wiring()
    value = POWER_W * (slots * SLOT_S / 3600 if meter.counts_energy else 1)
    value *= (-1 if meter.invert else 1) / meter.scale / UNITS[meter.unit or "W"]
    for key in reversed(wiring.json_paths[0].split(".") if wiring.json_paths else []):
        value = {key: value}
    home.send(wiring.topics[0], json.dumps(value))


@pytest.mark.parametrize("text", examples())
def test_an_example_works(home, text):
    tables = {"meter": [{"topic": "pv"}]} | tomllib.loads(text)
    checks = [STAND_INS[n](home, table) for n, table in rows(tables) if n not in IN_EVERY_CHECK]
    home.use(tables, heard_by=broker(home, tables["mqtt"]) if "mqtt" in tables else None)
    meters = [meter for meter in home.config.meters if meter.measures == "pv"]
    for slots in (0, 1):
        home.wait(slots * SLOT_S)
        for meter in meters:
            produce(home, meter, slots)
    home.wait(0)
    for check in checks:
        check()
    assert home.warnings() == {}
    site = home.config.site
    assert 0.5 < max(home.slots("clear_sky_w")) / min(site.capacity_w, site.limit_w) <= 1.1
    assert home.recorded().power_w[0] == pytest.approx(POWER_W * len(meters))

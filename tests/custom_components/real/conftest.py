"""One real Home Assistant, with a real daemon and broker, for all the tests in this folder."""

import re
from types import SimpleNamespace

import pytest
import requests

from edgepv.demo.open_meteo import QuietHandler, listening
from edgepv.outputs import http
from tests.support.broker import Broker, free_port, wait_until
from tests.support.clock import NOW_S
from tests.support.daemon import Gateway, config_text
from tests.support.home_assistant import ROOT, HomeAssistant, rival_integration
from tests.support.integration import reload, sensors, set_clock

OURS = "edgepv|mqtt|template|sensor|automation"  # the rest of its log is of ffmpeg and the like
CONFIGURATION = """
clock:
automation: !include_dir_merge_list automations
input_boolean: {loaded: {}, running: {}}
"""


@pytest.fixture(scope="session")
def broker():
    with Broker() as broker:
        yield broker


@pytest.fixture(scope="session")
def hass(tmp_path_factory, broker):
    folder = tmp_path_factory.mktemp("hass")
    (folder / "automations").mkdir()
    integrations = (
        ROOT / "custom_components/edgepv",
        ROOT / "tests/custom_components/real/clock",
        rival_integration(folder / "other", {}),
    )
    with HomeAssistant(folder, integrations, CONFIGURATION) as hass:
        other = {"set_client_cert": False, "set_ca_cert": "off", "transport": "tcp"}
        answer = {"broker": "127.0.0.1", "port": broker.port, "other_settings": other}
        assert hass.add_integration("mqtt", answer)["type"] == "create_entry"
        yield hass


@pytest.fixture(scope="session")
def daemon(tmp_path_factory, broker):
    port = free_port()
    text = config_text(broker, more=f"[http]\nport = {port}\n")
    with Gateway(tmp_path_factory.mktemp("roof"), broker, text, NOW_S) as it:
        it.text, it.url = text, f"http://127.0.0.1:{port}"
        yield it


@pytest.fixture(autouse=True)
def home(hass, daemon):
    """Each test starts with a plain daemon and no entry, and must leave the log quiet."""
    if daemon.pid is None:
        daemon.config.write_text(daemon.text)
        daemon.start()
    home = SimpleNamespace(expected_in_log="$^")
    start = len(hass.log)
    yield home
    for entry in hass.call("config_entries/get", domain="edgepv"):
        url = f"http://127.0.0.1:8123/api/config/config_entries/entry/{entry['entry_id']}"
        requests.delete(url, headers={"Authorization": f"Bearer {hass.token}"}, timeout=90)
    set_clock(hass, None)
    hass.call("energy/save_prefs", energy_sources=[])
    if daemon.pid and daemon.config.read_text() != daemon.text:
        reload(daemon, daemon.text)
    wait_until(lambda: not sensors(hass), "the sensors to go")
    complaints = re.findall(f"^.* (?:WARNING|ERROR) .*(?:{OURS}).*", hass.log[start:], re.MULTILINE)
    expected = f"not been tested by Home Assistant|{home.expected_in_log}"
    assert [line for line in complaints if not re.search(expected, line)] == []


@pytest.fixture
def stand_in():
    """A gateway that serves `stand_in.snapshot`, after `stand_in.edit` has changed each reply."""
    gateway = SimpleNamespace(snapshot=None, edit=lambda body: body)

    class Handler(QuietHandler):
        def do_GET(self):
            if gateway.snapshot is None:
                return self.send(503, b"")
            return self.send(200, gateway.edit(http.answer(gateway.snapshot, self.path)[2]))

    with listening(Handler) as gateway.url:
        yield gateway

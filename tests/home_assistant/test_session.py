import socket
import threading
import time
from contextlib import suppress

import pytest

from edgepv.config import parse_config
from edgepv.config.home_assistant import base_url
from edgepv.core.errors import InputError
from edgepv.home_assistant import session
from edgepv.home_assistant.session import HomeAssistantError, Session, TokenRefusedError
from tests.support.daemon import SITE
from tests.support.home_assistant_server import TOKEN, StandIn
from tests.support.weather_server import Canned, WeatherServer

TABLE = '[home_assistant]\nurl = "house"\ntoken_file = "token"\n'


@pytest.mark.parametrize(
    ("given", "url"),
    [
        ("homeassistant.local", "http://homeassistant.local:8123"),
        (" 192.168.1.5:80 ", "http://192.168.1.5:80"),
        ("HTTPS://house.example/lovelace/0?edit=1", "https://house.example"),
        ("http://[::1]:8123/", "http://[::1]:8123"),
        ("ws://supervisor/core/websocket", "http://supervisor/core/websocket"),
        ("http://supervisor/core/", "http://supervisor/core"),
    ],
)
def test_an_address_is_taken_as_people_give_it(given, url):
    assert base_url(given) == url


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TABLE.replace("house", "http://me:hunter2@house"), "url is Home Assistant's address"),
        (TABLE.replace("house", "house:99999"), "url is Home Assistant's address"),
        (TABLE.replace('token_file = "token"', 'token = "hunter2"'), "token_file"),
        (
            TABLE.replace('token_file = "token"', 'token_env = "hunter2.x"'),
            "name of an environment variable",
        ),
        (TABLE + 'token_env = "TOKEN"', "or else"),
        ('[[meter]]\nentity = "sensor.pv"', r"needs a \[home_assistant\]"),
        ('[[weather]]\nprovider = "home-assistant"', r"needs a \[home_assistant\]"),
        (
            TABLE + '[[weather]]\nprovider = "home-assistant"\n[[output]]\nformat = "solcast"',
            "could be reading this site's solcast output",
        ),
    ],
)
def test_a_wrong_table_is_named_without_its_secret(text, cause, tmp_path):
    with pytest.raises(InputError, match=cause) as refusal:
        parse_config(SITE + text, tmp_path)
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "needed"),
    [
        ("", True),
        ("[http]", False),
        (TABLE + '[[meter]]\nentity = "sensor.pv"', False),
        (TABLE + "[mqtt]", True),
        (TABLE + '[[meter]]\ntopic = "pv"', True),
        (TABLE + '[[output]]\nformat = "home-assistant"', True),
    ],
)
def test_which_sites_need_a_broker(text, needed, tmp_path):
    assert parse_config(SITE + text, tmp_path).needs_broker == needed


def test_a_refused_token_is_sent_once_and_never_shown(hass):
    for _ in range(3):
        with pytest.raises(TokenRefusedError, match="refuses the token") as refusal:
            Session(hass.url, "hunter2")
        assert "hunter2" not in str(refusal.value)
    assert hass.logins == ["hunter2"]
    Session(hass.url, TOKEN).close()


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (["x" * (session.MAX_MESSAGE_BYTES + 100_000)], "larger than"),
        (["[" * 100_000], "not in the form"),
        (["[1]"], "not in the form"),
        ([], "no answer to get_config"),
        ([{"id": 1, "success": False, "error": {"code": TOKEN}}], "fails with an error"),
    ],
)
def test_a_bad_reply_is_named(hass, monkeypatch, reply, cause):
    monkeypatch.setattr(session, "ANSWER_S", 30 if reply else 0.1)
    hass.raw_replies["get_config"] = reply
    with Session(hass.url, TOKEN) as opened, pytest.raises(HomeAssistantError, match=cause):
        opened.call("get_config")


def test_the_token_follows_no_redirect(hass):
    with WeatherServer() as other:
        other.script(Canned(302, headers={"Location": hass.url.replace("http", "ws")}))
        with pytest.raises(HomeAssistantError, match="check the address"):
            Session(other.url, TOKEN)
        other.script(Canned(404))
        with pytest.raises(HomeAssistantError, match="HTTP 404"):
            Session(other.url, TOKEN)
    assert not hass.logins


def test_a_stopped_one_is_named():
    with StandIn() as hass:
        pass
    with pytest.raises(HomeAssistantError, match="connection is refused"):
        Session(hass.url, TOKEN)


def test_a_handshake_that_never_ends_is_cut(monkeypatch):
    def trickle():
        with suppress(OSError), server.accept()[0] as connection:
            while connection.send(b"x"):
                time.sleep(0.01)

    monkeypatch.setattr(session, "_HANDSHAKE_S", 0.3)
    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=trickle, daemon=True).start()
        with pytest.raises(HomeAssistantError, match="no WebSocket connection"):
            Session(f"http://127.0.0.1:{server.getsockname()[1]}", TOKEN)

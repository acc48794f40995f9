import json
import socket
import threading
from contextlib import ExitStack, suppress
from dataclasses import replace

import pytest

from edgepv.config.outputs import HttpConfig
from edgepv.core.errors import EdgepvError
from edgepv.core.notice import Notice
from edgepv.outputs import http
from tests.support.broker import wait_until
from tests.support.consumers import fetch, prometheus
from tests.support.snapshots import snapshot_at

NOW = "2026-06-01T08:00Z"


@pytest.fixture
def server():
    server = http.HttpServer(replace(snapshot_at(NOW).config, http=HttpConfig(port=0)))
    server.start()
    yield server
    server.stop()


def connect(server):
    return socket.create_connection(("127.0.0.1", int(server.url.split(":")[2][:-1])), 90)


def is_closed(connection):
    with suppress(ConnectionError):
        return connection.recv(1) == b""
    return True


def test_it_is_on_loopback_and_read_only(server):
    server.show(snapshot_at(NOW, more=""))
    assert server._server.server_address[0] == "127.0.0.1"
    assert json.loads(fetch(server.url + "summary")[2])["site"] == "roof"
    assert fetch(server.url, "HEAD")[::2] == (200, b"")
    assert {fetch(server.url, method)[0] for method in ("POST", "PUT", "DELETE")} == {501}
    assert {fetch(server.url + path)[0] for path in ("evcc", "rooftop_sites", "site.toml")} == {404}


def test_a_request_waits_for_the_first_forecast(server, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(http, "FIRST_FORECAST_WAIT_S", 0)
        assert fetch(server.url + "evcc")[0] == 503
    threading.Timer(0.2, server.show, [snapshot_at(NOW)]).start()
    assert fetch(server.url + "evcc")[0] == 200


def test_a_taken_port_is_explained(server):
    taken = HttpConfig(port=server._server.server_address[1])
    with pytest.raises(EdgepvError, match="set another host or port"):
        http.HttpServer(replace(snapshot_at(NOW).config, http=taken)).start()


def test_a_request_past_the_size_limit_is_dropped(server):
    with connect(server) as connection:
        connection.sendall(b"GET /" + b"a" * http.MAX_REQUEST_BYTES + b" HTTP/1.1\r\n\r\n")
        assert is_closed(connection)


@pytest.mark.parametrize(
    ("line", "status"),
    [
        (b"GET //summary/?a=b HTTP/1.0", b"200"),
        (b"GET /s\xfcd HTTP/1.1", b"404"),
        (b"GET /summary", b"400"),
        (b"hello", b"400"),
    ],
)
def test_an_odd_request_gets_an_answer(server, line, status):
    server.show(snapshot_at(NOW))
    with connect(server) as connection:
        connection.sendall(line + b"\n\n")
        assert connection.recv(4096).split()[1] == status


def test_an_unfinished_request_is_dropped_in_time(server, monkeypatch):
    monkeypatch.setattr(http, "TIMEOUT_S", 0.1)
    with connect(server) as connection:
        connection.sendall(b"GET / HTTP/1.1\r\n")
        assert is_closed(connection)


def test_clients_are_limited_and_their_places_come_back(server, monkeypatch):
    monkeypatch.setattr(http, "TIMEOUT_S", 600)
    server.show(snapshot_at(NOW))
    with ExitStack() as stack:
        idle = [stack.enter_context(connect(server)) for _ in range(http.MAX_CLIENTS + 1)]
        assert is_closed(idle[-1])

    def answers():
        with suppress(ConnectionError):
            return fetch(server.url)[0] == 200
        return False

    wait_until(answers)


def test_metrics_keep_text_as_text_and_leave_out_the_unknown():
    snapshot = snapshot_at(NOW)
    report = replace(snapshot.report, source_weights={'a"b\\c\n': 1.0})
    snapshot = replace(snapshot, report=report, warnings=(Notice("x", "one"), Notice("x", "two")))
    samples = prometheus(http.answer(snapshot, "/metrics")[2].decode())
    assert samples[r'edgepv_source_weight_ratio{site="roof",source="a\"b\\c\n"}'] == 1
    assert samples['edgepv_warning{site="roof",code="x"}'] == 2
    assert not any("weather_age" in name for name in samples)

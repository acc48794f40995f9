"""What systemd sees, and reloading."""

import signal
import socket
import subprocess
import sys

import pytest

from edgepv.core.times import SLOT_S
from edgepv.history.store import read_history
from tests.support.broker import free_port, wait_until
from tests.support.daemon import SITE, START_S, codes, config_text


@pytest.fixture
def systemd(tmp_path_factory):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.bind(str(tmp_path_factory.mktemp("n") / "notify"))
        channel.settimeout(90)
        yield channel


def hear(systemd, start):
    """All that it says up to a message that starts so."""
    said = [systemd.recv(4096).decode()]
    while not said[-1].startswith(start):
        said.append(systemd.recv(4096).decode())
    return said


def reload(gateway, text):
    gateway.config.write_text(text)
    gateway.drain()
    gateway.signal(signal.SIGHUP)


def test_the_installed_command_notifies_publishes_and_stops_on_the_real_clock(
    tmp_path, broker, systemd
):
    (tmp_path / "site.toml").write_text(config_text(broker))
    ems = broker.client("edgepv/roof/#")
    env = {"NOTIFY_SOCKET": systemd.getsockname(), "WATCHDOG_USEC": "400000"}
    command = [sys.executable, "-m", "edgepv", "run", tmp_path / "site.toml"]
    with subprocess.Popen(command, env=env, stdout=subprocess.PIPE) as daemon:
        try:
            assert any(said.startswith("STATUS=") for said in hear(systemd, "READY=1"))
            assert len(ems.next("edgepv/roof/forecast").json["slots"]) >= 288
            hear(systemd, "WATCHDOG=1")
            daemon.send_signal(signal.SIGHUP)
            assert "\nMONOTONIC_USEC=" in hear(systemd, "RELOADING=1")[-1]
            hear(systemd, "READY=1")
            daemon.terminate()
            hear(systemd, "STOPPING=1")
            assert daemon.wait(90) == 0 and daemon.stdout.read() == b""
        finally:
            daemon.kill()
    assert (tmp_path / "site.state" / "history.db").exists()


HANG_ON_REQUEST = """
import pathlib, time
from edgepv.forecaster.forecaster import Forecaster
def forecast(*arguments, real=Forecaster.forecast, **options):
    if pathlib.Path({flag!r}).exists():
        pathlib.Path({flag!r}).unlink()
        time.sleep(1000)
    return real(*arguments, **options)
Forecaster.forecast = forecast
"""


def test_the_watchdog_starves_when_forecasting_hangs(make_gateway, systemd, tmp_path):
    gateway, flag = make_gateway(), tmp_path / "hang"
    env = {"NOTIFY_SOCKET": systemd.getsockname(), "WATCHDOG_USEC": "200000"}
    gateway.start(env=env, prelude=HANG_ON_REQUEST.format(flag=str(flag)))
    for _ in range(3):
        hear(systemd, "WATCHDOG=1")
    flag.touch()
    gateway.signal(signal.SIGHUP)  # which leads to a forecast
    hear(systemd, "RELOADING=1")
    hear(systemd, "READY=1")
    wait_until(lambda: not flag.exists())
    systemd.settimeout(1)
    with pytest.raises(TimeoutError):
        hear(systemd, "WATCHDOG=1")


def test_a_broken_config_leaves_the_old_one_in_force(gateway):
    good = gateway.config.read_text()
    today_kwh = gateway.latest("summary")["today_kwh"]
    for broken, cause in (
        (good.replace("kwp = 5", "kwpp = 50"), "did you mean 'kwp'"),
        ("[site", "not valid TOML"),
        (good.replace("kwp = 5", "kwp = 50") + 'username = "a"\npassword_file = "b"', "No such"),
    ):
        reload(gateway, broken)
        (warning,) = gateway.next("health", lambda health: health["warnings"])["warnings"]
        assert warning["code"] == "config_refused" and cause in warning["message"]
        assert gateway.latest("summary")["today_kwh"] == today_kwh
    gateway.produce(700, slots=2)
    assert len(gateway.stored()) == 2
    reload(gateway, good)
    gateway.next("health", lambda health: not health["warnings"])


def test_a_reload_changes_the_outputs_without_a_break(make_gateway, broker):
    gateway = make_gateway('[[output]]\nformat = "evcc"')
    gateway.start()
    gateway.measure(700)
    gateway.advance(SLOT_S - 1)
    reload(gateway, config_text(broker, gateway.weather.url))
    gateway.ems.next("edgepv/roof/evcc", lambda message: not message.payload)
    gateway.advance(1)
    assert {message.payload for message in gateway.ems.on("edgepv/roof/status")} == {b"online"}
    assert gateway.stop() == 0
    assert gateway.stored() == {START_S: 700}
    assert len(gateway.weather.requests) == len(read_history(gateway.state)[1]) == 1


def test_a_renamed_site_leaves_no_forecast_under_its_old_name(gateway, broker):
    renamed = broker.client("edgepv/barn/#")
    reload(gateway, config_text(broker, gateway.weather.url, site=SITE.replace("roof", "barn")))
    assert renamed.next("edgepv/barn/health").json["weather_age_s"] == 0
    assert gateway.ems.next("edgepv/roof/status").payload == b"offline"
    gateway.ems.next("edgepv/roof/forecast", lambda message: not message.payload)


def test_a_taken_port_costs_the_page_only_while_it_is_taken(make_gateway):
    port = free_port()
    gateway = make_gateway(f"[http]\nport = {port}")
    with socket.create_server(("127.0.0.1", port)):
        assert codes(gateway.start()) == {"http_unavailable"}
    gateway.advance(SLOT_S)
    gateway.next("health", lambda health: not health["warnings"])
    socket.create_connection(("127.0.0.1", port)).close()

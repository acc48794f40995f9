"""The uplink of the real daemon, through mosquitto over TLS, to the collector."""

import json
import signal
from contextlib import ExitStack

import numpy as np
import pytest

from edgepv.cli import main
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S
from edgepv.history.store import Store
from edgepv.uplink import messages
from edgepv.uplink.records import HEALTH_KEYS
from tests.support import weather_days
from tests.support.broker import Broker, wait_until
from tests.support.daemon import START_S, Gateway, codes, config_text
from tests.support.manual import page
from tests.support.office import InstallersBroker, collecting, in_folder, in_store, password_of

GRID_METER = '[[meter]]\ntopic = "grid"\nmeasures = "grid"\nexport_limit_kw = 3\n'


@pytest.fixture
def far(tmp_path):
    with InstallersBroker(tmp_path, ["roof", "barn"]) as broker:
        yield broker


@pytest.fixture
def make_gateway(tmp_path, far):
    with ExitStack() as stack:
        local = stack.enter_context(Broker())

        def make(more="", days=3, user="roof", until_s=START_S):
            text = config_text(local, more=more + far.table(user))
            gateway = stack.enter_context(Gateway(tmp_path / "roof", local, text))
            span = until_s - days * DAY_S, until_s
            with Store(gateway.state, write=True) as store:
                store.record([weather_days.readings(*span)], weather_days.runs(*span))
            return gateway

        yield make


def wait_for_copy(gateway, sites):
    wait_until(lambda: in_folder(sites / "roof") == in_store(gateway.state), "the office's copy")


@pytest.mark.slow
def test_the_office_gets_everything_once_whoever_was_away(make_gateway, far, tmp_path):
    gateway, sites = make_gateway(), tmp_path / "sites"
    gateway.start()  # before the office has ever listened
    with collecting(far, sites, START_S):
        wait_for_copy(gateway, sites)
        assert all(in_store(gateway.state))
        gateway.live(2 * HOUR_S, weather_days.power_w)
        wait_for_copy(gateway, sites)

        far.stop()
        gateway.live(DAY_S, weather_days.power_w)
        gateway.next("health", lambda health: "uplink_unreachable" in codes(health))
        far.start()  # with nothing stored
        wait_for_copy(gateway, sites)

    gateway.live(DAY_S, weather_days.power_w)
    assert not {code for code in codes(gateway.latest("health")) if code.startswith("uplink")}
    gateway.kill()
    gateway.start()
    with collecting(far, sites, START_S):
        wait_for_copy(gateway, sites)
        before = len(in_folder(sites / "roof")[0])
        place = [str(gateway.config), "--state", str(gateway.state)]
        assert main(["forget", *place, "--from", "2026-05-30", "--to", "2026-05-30"]) == 0
        assert len(in_store(gateway.state)[0]) == before - DAY_S // SLOT_S
        wait_for_copy(gateway, sites)
    times = [line.partition(",")[0] for line in (sites / "roof/power.csv").read_text().split()]
    assert times[1:] == sorted(set(times[1:]))


def test_what_is_recorded_during_a_slow_round_is_sent_right_after_it(make_gateway, far, tmp_path):
    gateway, sites = make_gateway(until_s=START_S - DAY_S), tmp_path / "sites"
    spy = far.client_of("office", "edgepv/#")
    with collecting(far, sites, START_S):
        gateway.start()
        spy.next("edgepv/roof/uplink/parcel", lambda m: messages.decode_parcel(m.payload).records)
        far.process.send_signal(signal.SIGSTOP)
        gateway.live(2 * HOUR_S, weather_days.power_w)
        far.process.send_signal(signal.SIGCONT)
        wait_for_copy(gateway, sites)


def test_only_what_the_manual_lists_leaves_and_nothing_that_arrives_does_harm(
    make_gateway, far, tmp_path
):
    gateway = make_gateway(GRID_METER)
    spy, config = far.client_of("office", "edgepv/#"), gateway.config.read_bytes()
    with collecting(far, tmp_path / "sites", START_S):
        gateway.start()
        for _ in range(3):
            gateway.measure(-1357.9, "grid")
            gateway.produce(2468)
        for payload in (b"\xff", b"[]", b'{"schema":1,"number":1,"wanted":["../site.toml"]}'):
            spy.publish("edgepv/roof/uplink/receipt", payload)
        spy.publish("edgepv/collecting", b"[site]\nname = 'other'")
        gateway.advance(SLOT_S)
        wait_for_copy(gateway, tmp_path / "sites")
    parcels = [messages.inflate(each.payload) for each in spy.on("edgepv/roof/uplink/parcel")]
    healths = [each.payload for each in spy.on("edgepv/roof/uplink/health")]
    sent = b"".join(parcels + healths)
    assert b"2468" in sent
    for private in ("1357.9", password_of("roof"), "export_limit", "solar/power", str(tmp_path)):
        assert private.encode() not in sent
    assert tuple(json.loads(healths[-1])) == HEALTH_KEYS
    assert ", ".join(f"`{key}`" for key in HEALTH_KEYS) in page("owner/uplink.md")
    assert gateway.config.read_bytes() == config and "Traceback" not in gateway.log


def test_a_broker_that_hangs_delays_no_publication_and_no_reload(make_gateway, far):
    gateway, spy = make_gateway(), far.client_of("office", "edgepv/#")
    gateway.start()
    spy.next("edgepv/roof/uplink/parcel")  # it now waits for a receipt that never comes
    far.process.send_signal(signal.SIGSTOP)
    for _ in range(3):
        gateway.produce(1000)
        gateway.next("forecast")
        gateway.signal(signal.SIGHUP)
    assert gateway.stop() == 0


def test_a_login_of_another_site_is_refused_and_the_owner_is_told(make_gateway, far, tmp_path):
    gateway = make_gateway(user="barn")
    with collecting(far, tmp_path / "sites", START_S):
        gateway.start()
        gateway.next("health", lambda health: "uplink_refused" in codes(health))
    assert not list((tmp_path / "sites").iterdir())


def test_readings_stamped_by_a_clock_that_is_later_corrected_arrive_once(
    make_gateway, far, tmp_path
):
    gateway, sites = make_gateway(), tmp_path / "sites"
    gateway.synced = False
    with collecting(far, sites, START_S):
        gateway.start()
        gateway.live(HOUR_S, lambda time_s: np.full(len(time_s), 1234.0))
        wait_until(lambda: in_folder(sites / "roof"), "the earlier days")
        gateway.synced = True
        gateway.set_clock(gateway.now_s + 3 * HOUR_S)
        gateway.advance(2 * HOUR_S)
        assert 1234 in gateway.stored().values() and START_S + SLOT_S not in gateway.stored()
        wait_for_copy(gateway, sites)


def test_without_the_table_the_uplink_is_not_even_loaded(tmp_path):
    with Broker() as local, Gateway(tmp_path, local, config_text(local)) as gateway:
        gateway.start()
        assert not [name for name in gateway.ask("modules") if name.startswith("edgepv.uplink")]

"""Two faults at once: damage, a kill, a full disk or a lock, while the daemon is busy with one."""

import signal
import socket
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from edgepv.cli import main
from edgepv.core.times import DAY_S, SLOT_S, format_date
from edgepv.history.store import Store
from tests.support import disks, weather_days
from tests.support.broker import wait_until
from tests.support.daemon import START_S, DaemonDied, codes, config_text

GIVEN_UP = "relearning_failed"
DAILY_CHECK_S = 11 * 60  # after a start
PAGE_ROWS = 120  # a lost page, and the hour that a salvage may step over, have fewer


@pytest.fixture
def small_disk(tmp_path):
    with disks.small_disk(tmp_path / "state") as state:
        yield state


def with_bad_page(make_gateway, days):
    """Stopped. It has learned its last two days only, which spares the test a child process."""
    gateway = make_gateway(history_days=2)
    gateway.start()
    assert gateway.stop() == 0
    with Store(gateway.state, write=True) as store:
        store.record([weather_days.readings(START_S - days * DAY_S, START_S)])
    whole = gateway.stored()
    disks.zero_page(gateway.state, START_S - days // 2 * DAY_S)
    return gateway, whole


def assert_salvaged(gateway, whole):
    stored = gateway.stored()
    kept = sum(stored.get(time_s) == power_w for time_s, power_w in whole.items())
    assert len(whole) - PAGE_ROWS < kept < len(whole)
    assert "readings were saved from it" in str(gateway.latest("health")["warnings"])


def test_a_salvage_that_is_killed_again_and_again_gets_further_each_time(make_gateway):
    gateway, whole = with_bad_page(make_gateway, days=30)
    kills = 0
    while kills < 10:
        gateway.spawn(die_in_write=3000)  # of 8,640 rows
        try:
            gateway.advance(0)
            gateway.advance(DAILY_CHECK_S)
            break
        except DaemonDied:
            assert gateway.wait() == -signal.SIGKILL
            kills += 1
    gateway.kill()  # before anybody has seen the warning
    gateway.start()
    assert_salvaged(gateway, whole)
    assert 2 <= kills <= 4


@pytest.mark.slow
def test_a_salvage_waits_for_room_and_says_so(small_disk, make_gateway):
    gateway, whole = with_bad_page(make_gateway, days=300)
    filler = disks.fill(small_disk, free_bytes=700_000)
    gateway.start()
    gateway.advance(DAILY_CHECK_S - SLOT_S)
    gateway.advance(4 * 60)
    gateway.produce(700, slots=3)
    assert "Free 2 MB more" in str(gateway.latest("health")["warnings"])
    with Store(gateway.state) as store:  # the damaged file is in use meanwhile
        assert store.readings(START_S).power_w.tolist()[-2:] == [700, 700]
        assert len(store.readings(0, START_S - 200 * DAY_S).time_s) == 100 * 288
    filler.unlink()
    gateway.produce(700, slots=2)
    assert_salvaged(gateway, whole)


COUNTED_FEEDS = """
from edgepv.daemon.connections.notify import Notifier
from edgepv.history.store import Store
def put_rows(*arguments, real=Store.put_rows):
    print("rows", flush=True)
    real(*arguments)
Store.put_rows, Notifier.feed_watchdog = put_rows, lambda _: print("fed", flush=True)
"""


def test_the_watchdog_is_fed_throughout_a_salvage(make_gateway):
    gateway, _ = with_bad_page(make_gateway, days=30)
    gateway.start(prelude=COUNTED_FEEDS)
    gateway.advance(DAILY_CHECK_S)
    assert gateway.log.count("rows\n") > 15 and "rows\nrows\n" not in gateway.log


@pytest.mark.slow
def test_a_bad_page_and_a_lost_state_together_lose_no_learning(make_gateway):
    gateway, _ = with_bad_page(make_gateway, days=20)
    (gateway.state / "learner.state").unlink()
    gateway.start()
    health = gateway.next("health", lambda h: h["days_learned"] > 5 or GIVEN_UP in codes(h))
    assert health["days_learned"] == 20 and codes(health) == {"history_damaged"}


FAILING_CHILD = """
from edgepv.daemon.state import learning
learning._RELEARN_LIMIT_S = 0.001
"""


@pytest.mark.slow
def test_a_relearning_that_was_given_up_is_tried_again_after_a_restart(make_gateway):
    gateway = make_gateway(history_days=12)
    gateway.start(prelude=FAILING_CHILD)
    gateway.next("health", lambda health: codes(health) == {GIVEN_UP})
    assert gateway.stop() == 0
    assert gateway.start()["days_learned"] < 6
    gateway.next("health", lambda health: health["days_learned"] == 12 and not codes(health))


@pytest.mark.slow
def test_a_full_disk_does_not_undo_forget(small_disk, make_gateway):
    gateway = make_gateway(history_days=3)
    assert gateway.start()["days_learned"] == 3
    assert gateway.stop() == 0
    day = format_date(START_S - DAY_S)
    words = ["forget", str(gateway.config), "--state", str(gateway.state)]
    assert main([*words, "--from", day, "--to", day]) == 0
    # Room for the history's log, but not for a second learned state.
    filler = disks.fill(small_disk, free_bytes=32_768 + 8192)
    gateway.start()
    health = gateway.next("health", lambda health: "learner_unsaved" in codes(health))
    assert health["days_learned"] == 2
    filler.unlink()
    gateway.advance(SLOT_S)
    assert gateway.stop() == 0
    gateway.start()
    wait_until(lambda: gateway.log.count("days of history") == 2, "a second relearning")
    gateway.advance(0)
    assert gateway.latest("health")["days_learned"] == 2


@pytest.mark.parametrize("killed", [False, True])
def test_a_stop_during_an_import_loses_no_reading(gateway, killed):
    with closing(sqlite3.connect(gateway.state / "history.db")) as importer:
        importer.execute("BEGIN IMMEDIATE")
        gateway.produce(700)
        gateway.signal(signal.SIGTERM)
        wait_until(lambda: "stopped" in gateway.log or "wait in" in gateway.log, "its last write")
        if killed:  # as a container is after ten seconds
            gateway.kill()
    if killed:
        gateway.start()
    else:
        assert gateway.wait() == 0
    assert gateway.stored() == {START_S: 700}
    assert not (gateway.state / "unsaved").exists()


def test_a_stop_on_a_full_disk_says_what_is_lost(small_disk, make_gateway):
    gateway = make_gateway(history_days=2)
    gateway.start()
    assert gateway.stop() == 0
    disks.fill(small_disk)
    gateway.start()
    gateway.produce(700, slots=3)
    assert gateway.stop() == 1
    assert "3 readings are lost" in gateway.log and "Traceback" not in gateway.log


@pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="needs Linux")
def test_quick_reloads_with_hanging_servers_stay_within_the_unit_s_threads(make_gateway, tmp_path):
    with socket.create_server(("127.0.0.1", 0), backlog=1000) as mute:
        url = f"http://127.0.0.1:{mute.getsockname()[1]}"
        (tmp_path / "token").write_text("token")
        more = (
            f'[[meter]]\nurl = "{url}/b"\n[[meter]]\nentity = "sensor.pv"\n'
            f'[home_assistant]\nurl = "{url}"\ntoken_file = "token"\n'
        )
        gateway = make_gateway(more, text={"meter": f'url = "{url}/a"'})
        gateway.start()
        most = 0
        for _ in range(80):
            gateway.signal(signal.SIGHUP)
            gateway.advance(0, settle=False)
            most = max(most, len(list(Path(f"/proc/{gateway.pid}/task").iterdir())))
        assert most < 40
        gateway.config.write_text(config_text(gateway.broker))
        gateway.signal(signal.SIGHUP)
    # The servers are gone, so their threads end, and the last reload takes effect.
    wait_until(lambda: len(gateway.ask("meter_values")) == 1, "the last reload")

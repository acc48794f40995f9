"""Damaged state files, a full or read-only disk, and a second daemon."""

import os
import random
import resource
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from edgepv.core.times import DAY_S, SLOT_S
from edgepv.history.store import Store
from tests.support import disks
from tests.support.daemon import START_S, codes


def garble(data):
    noise = random.Random(0).randbytes(len(data) // 3)
    return data[: len(data) // 3] + noise + data[len(data) // 3 + len(noise) :]


HARMS = {
    "halved": lambda data: data[: len(data) // 2],
    "emptied": lambda data: b"",
    "zeroed": lambda data: bytes(len(data)),
    "garbled": garble,
}


@pytest.fixture
def used(make_gateway):
    """Stopped, with every state file in place."""
    gateway = make_gateway(history_days=3)
    gateway.learned = gateway.start()["days_learned"]
    gateway.produce(500, slots=2)
    assert gateway.stop() == 0 and gateway.learned == 3
    return gateway


@pytest.mark.slow
@pytest.mark.parametrize("name", ["history.db", "learner.state", "weather.json", "sun.table"])
def test_a_damaged_file_is_set_aside_and_made_again(used, tmp_path, name):
    gateway, before, start = used, used.stored(), (used.now_s, used.steady_s)
    assert {path.name for path in gateway.state.glob("*.*") if "db-" not in path.name} == {
        "history.db", "learner.state", "weather.json", "sun.table",
    }  # fmt: skip
    sound = shutil.copytree(gateway.state, tmp_path / "sound")
    for harm, change in HARMS.items():
        shutil.rmtree(gateway.state)
        shutil.copytree(sound, gateway.state)
        damaged = change((sound / name).read_bytes())
        (gateway.state / name).write_bytes(damaged)
        gateway.now_s, gateway.steady_s = start
        gateway.start()
        gateway.produce(700, slots=2)
        health = gateway.latest("health")
        assert health["days_learned"] == gateway.learned, harm
        assert gateway.latest("summary")["tomorrow_kwh"] > 10
        assert gateway.stop() == 0
        assert (gateway.state / f"{name}.damaged-1").read_bytes() == damaged, harm
        assert name in gateway.log.rpartition("WARNING")[2], harm
        if name != "weather.json":  # which holds only the count of requests
            assert f"{name.partition('.')[0]}_damaged" in codes(health), harm
        stored = gateway.stored()
        assert stored[gateway.now_s - SLOT_S] == 700
        kept = sum(stored.get(time_s) == power_w for time_s, power_w in before.items())
        if name != "history.db":
            assert kept == len(before)
        elif harm in ("halved", "garbled"):
            assert kept > len(before) / 4, harm


def test_a_store_from_a_newer_version_is_refused_and_left_alone(used):
    with closing(sqlite3.connect(used.state / "history.db")) as db:
        db.execute("PRAGMA user_version = 99")
    before = (used.state / "history.db").read_bytes()
    used.spawn()
    assert used.wait() == 2
    assert "format 99 is unknown" in used.log
    assert (used.state / "history.db").read_bytes() == before


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_on_a_full_disk_it_publishes_and_later_writes_what_waited(used):
    gateway, before = used, used.stored()
    gateway.start()
    unlimited = resource.prlimit(gateway.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(gateway.pid, resource.RLIMIT_FSIZE, (0, unlimited[1]))  # every write fails
    first_s = gateway.now_s
    gateway.produce(700, slots=4)
    gateway.advance(DAY_S)
    health = gateway.next("health", lambda health: "learner_unsaved" in codes(health))
    assert "history_unsaved" in codes(health)
    assert health["weather_age_s"] == 0 and health["days_learned"] == gateway.learned + 1

    resource.prlimit(gateway.pid, resource.RLIMIT_FSIZE, unlimited)
    gateway.advance(DAY_S)
    gateway.next("health", lambda health: not codes(health) - {"meter_silent", "no_readings"})
    stored = gateway.stored()
    assert stored.items() >= before.items()
    assert [stored[first_s + slot * SLOT_S] for slot in range(4)] == [700] * 4
    assert not list(gateway.state.glob("*damaged*"))


@pytest.fixture
def small_disk(tmp_path):
    """Where the state directory will be."""
    with disks.small_disk(tmp_path / "state", "4m") as state:
        yield state


def test_it_starts_on_a_disk_that_is_really_full(small_disk, used):
    gateway, before, filler = used, used.stored(), small_disk / "filler"
    with pytest.raises(OSError, match="No space"):
        filler.write_bytes(bytes(5_000_000))
    assert gateway.start()["days_learned"] == gateway.learned
    gateway.produce(700, slots=3)
    assert "history_unsaved" in codes(gateway.latest("health"))
    filler.unlink()
    gateway.produce(700)
    assert "history_unsaved" not in codes(gateway.latest("health"))
    assert list(gateway.stored().values()) == [*before.values(), *[700] * 4]
    assert not list(small_disk.glob("*damaged*"))


@pytest.mark.parametrize("history_days", [0, 3])
def test_on_a_read_only_disk_it_publishes_from_what_is_there(make_gateway, history_days):
    wrapper = ()
    if os.geteuid() == 0:  # root writes anywhere, unless it gives that up
        setpriv = shutil.which("setpriv") or pytest.skip("needs setpriv when run as root")
        wrapper = (setpriv, "--bounding-set=-dac_override", "--inh-caps=-dac_override")
    gateway = make_gateway(history_days=history_days, wrapper=wrapper)
    files = {path: path.read_bytes() for path in gateway.state.iterdir()}
    for path in (*files, gateway.state):
        path.chmod(0o555)
    try:
        gateway.start()
        gateway.produce(700, slots=3)
        health = gateway.latest("health")
        assert "history_unsaved" in codes(health)
        assert (health["days_learned"], health["reading_age_s"]) == (history_days, 0)
        assert gateway.stop() == 0
    finally:
        gateway.state.chmod(0o755)
    assert {path: path.read_bytes() for path in gateway.state.iterdir()} == files


def test_a_second_daemon_is_turned_away_and_disturbs_nothing(gateway):
    command = [sys.executable, "-m", "edgepv", "run", gateway.config, "--state", gateway.state]
    second = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert second.returncode == 1
    assert "another edgepv daemon is running" in second.stderr and "Traceback" not in second.stderr
    gateway.produce(700, slots=2)
    assert gateway.latest("health")["warnings"] == []
    assert {message.payload for message in gateway.ems.on("edgepv/roof/status")} == {b"online"}
    assert gateway.stored() == {START_S: 700, START_S + SLOT_S: 700}


def test_an_import_that_holds_the_store_costs_no_reading_and_raises_no_alarm(gateway):
    with closing(sqlite3.connect(gateway.state / "history.db")) as importer:
        importer.execute("BEGIN IMMEDIATE")
        gateway.produce(700, slots=2)
        assert gateway.latest("health")["warnings"] == []
    gateway.produce(700)
    assert list(gateway.stored().values()) == [700] * 3


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root")
def test_a_store_that_root_makes_belongs_to_the_directory_s_owner(tmp_path):
    os.chown(tmp_path, 1234, 1234)
    with Store(tmp_path, write=True) as store:
        store.record(clock_s=1)
        assert {path.stat().st_uid for path in tmp_path.iterdir()} == {1234}

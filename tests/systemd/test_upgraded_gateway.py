"""A gateway that runs the last release, with a month of simulated history, gets this package."""

import json
from dataclasses import dataclass

import pytest

from edgepv import __version__
from tests.systemd.gateway import CONFIG, LOGIN, PASSWORD, STATE, TOPIC, codes
from tests.systemd.images import LAST_VERSION

SET_UP = f"""
cp -R /mnt/release/{{site.toml,keys,repo}} /etc/edgepv
cp -R /mnt/release/state/. {STATE}
chown -R edgepv: {STATE}
(umask 077; echo {PASSWORD} >/etc/edgepv/credentials/mqtt)
printf '%s\\n' '' [mqtt] 'username = "edgepv"' 'password_file = "credentials/mqtt"' >>{CONFIG}
systemctl start edgepv
systemctl enable --now edgepv-update.timer edgepv-update.path
"""
# An hour of the day before the history begins.
IMPORT = f"""
printf '%s\\n' time,power_w 2026-04-30T17:{{00..55..5}}:00Z,3000 >/root/power.csv
edgepv import {CONFIG} /root/power.csv --no-weather
"""
CGROUP = "/sys/fs/cgroup/system.slice/edgepv.service"


@dataclass(frozen=True)
class Seen:
    health: dict
    summary: dict
    readings: dict


@pytest.fixture(scope="module")
def gateway(boot):
    with boot("released.disk") as gateway:
        gateway.run(SET_UP)
        yield gateway


@pytest.fixture(scope="module")
def upgrade(gateway):
    """The old daemon's last publication, and the new one's first."""
    gateway.produce(3000, minutes=11)
    before = Seen(gateway.next("health"), json.loads(gateway.latest("summary")), gateway.readings())
    topics = " ".join(f"-t {TOPIC}/{name}" for name in ("status", "health", "summary"))
    gateway.run(f"mosquitto_sub {LOGIN} {topics} -R -v >/root/heard 2>&1 &")
    gateway.run("dpkg --install /mnt/edgepv.deb")
    gateway.wait_until_ready()
    gateway.next("health")
    lines = gateway.run("cat /root/heard").partition("/status offline\n")[2].splitlines()
    first = dict(line.removeprefix(f"{TOPIC}/").split(" ", 1) for line in reversed(lines))
    after = Seen(json.loads(first["health"]), json.loads(first["summary"]), gateway.readings())
    return before, after


def test_the_new_program_runs_and_nothing_is_left_of_the_old(gateway, upgrade):
    before, after = upgrade
    assert (before.health["version"], after.health["version"]) == (LAST_VERSION, __version__)
    # By the files too, since a version is raised only when it is released.
    packed = gateway.run("dpkg-deb --fsys-tarfile /mnt/edgepv.deb | tar -t ./usr/lib/edgepv")
    found = gateway.run("cd /; find ./usr/lib/edgepv -name __pycache__ -prune -o -print")
    assert set(found.splitlines()) == {name.rstrip("/") for name in packed.splitlines()}
    assert "(deleted)" not in gateway.run(f"grep /usr/ /proc/{gateway.show('MainPID')}/maps")
    assert (gateway.show("NRestarts"), gateway.show("NeedDaemonReload")) == ("0", "no")
    for unit in ("edgepv-update.timer", "edgepv-update.path"):
        assert gateway.show("ActiveState", unit) == "active"


def test_state_history_and_bundle_are_kept(gateway, upgrade, facts):
    before, after = upgrade
    assert len(before.readings) > facts["readings"]
    assert before.readings.items() <= after.readings.items()
    assert before.health["model"] == after.health["model"] == facts["names"]["networks"]
    assert before.health["days_learned"] == after.health["days_learned"] >= facts["days_learned"]
    print("tomorrow's kWh:", before.summary["tomorrow_kwh"], after.summary["tomorrow_kwh"])
    # A later version may forecast better, but hardly that differently.
    assert after.summary["tomorrow_kwh"] == pytest.approx(before.summary["tomorrow_kwh"], rel=0.2)
    assert not gateway.run(f"find {STATE} -name '*damaged*' -o ! -user edgepv")


def wait_until_learned(gateway):
    told = "systemctl show -p StatusText edgepv | grep -w relearning"
    gateway.wait(f"[ $(wc -l <{CGROUP}/cgroup.procs) = 1 ] && ! {told}", 900)


@pytest.mark.usefixtures("upgrade")
def test_whatever_it_learns_anew_fits_within_the_units_limits(gateway, facts):
    wait_until_learned(gateway)
    health = gateway.next("health")
    assert "relearning_failed" not in codes(health)
    assert health["days_learned"] >= facts["days_learned"]
    assert {"max 0", "oom_kill 0"} <= set(gateway.run(f"cat {CGROUP}/memory.events").splitlines())
    print("peak MiB:", int(gateway.run(f"cat {CGROUP}/memory.peak")) // 2**20)


@pytest.mark.usefixtures("upgrade")
def test_a_child_that_is_killed_for_memory_leaves_the_daemon_running(gateway, facts):
    wait_until_learned(gateway)
    pid = gateway.show("MainPID")
    # So little room that the child is still the smaller of the two when it runs out.
    used = int(gateway.run(f"grep -w anon {CGROUP}/memory.stat").split()[1])
    gateway.run(f"systemctl set-property --runtime edgepv MemoryMax={used + 20 * 2**20}")
    gateway.run(IMPORT)  # which a child learns
    gateway.wait(f"grep -s '^oom_kill [1-9]' {CGROUP}/memory.events", 120)
    gateway.run("systemctl set-property --runtime edgepv MemoryMax=320M")

    # By the log: between two tries there is no child, and there may be no warning yet.
    since_kill = "journalctl -u edgepv | sed -n '/OOM killer/,$p'"
    gateway.wait(f"{since_kill} | grep 'learned .* days of history'", 900)
    wait_until_learned(gateway)
    health = gateway.next("health")
    assert gateway.show("MainPID") == pid
    assert "killed by the OOM killer" in gateway.log()
    assert not codes(health) & {"relearning", "relearning_failed"}
    assert health["days_learned"] >= facts["days_learned"]


@pytest.mark.usefixtures("upgrade")
def test_what_root_imports_before_the_first_start_belongs_to_the_service(gateway):
    gateway.run(f"""
        systemctl stop edgepv edgepv-update.timer edgepv-update.service
        rm -r {STATE}/*
        {IMPORT}
        edgepv-ota update {CONFIG}
    """)
    assert not gateway.run(f"find {STATE} ! -user edgepv")
    assert len(gateway.readings()) == 12


@pytest.mark.usefixtures("upgrade")
def test_it_starts_with_an_empty_folder_of_credentials_and_with_none(gateway):
    gateway.run(f"sed -i /^password_file/d {CONFIG}; rm /etc/edgepv/credentials/*")
    gateway.run("systemctl restart edgepv")
    gateway.run("rmdir /etc/edgepv/credentials; systemctl restart edgepv")
    assert gateway.show("StatusText")

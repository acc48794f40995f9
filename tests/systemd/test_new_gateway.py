"""The package on a new Debian, set up as the manual says, with its units as they are shipped."""

import json

import pytest

from tests.systemd.gateway import CONFIG, LOGIN, PASSWORD, STATE, TOPIC, WEB, codes

KEY = "0123456789abcdef"
SET_UP = f"""
cd /etc/edgepv
echo {PASSWORD} | edgepv init --name simulated-roof --lat 36.1 --lon -79.95 --kwp 6 \\
    --timezone America/New_York --username edgepv --topic solar/power
(umask 077; echo {KEY} >credentials/weather)
sed -i '/^\\[\\[weather/,/^$/d' site.toml
cat >>site.toml <<END

[[weather]]
provider = "openweather"
url = "{WEB}"
key_file = "credentials/weather"

[update]
url = "{WEB}/repo"
trusted_root = "root.json"
END
cp /mnt/release/keys/trusted-root.json root.json
"""


@pytest.fixture(scope="module")
def gateway(boot):
    with boot("debian.disk") as gateway:
        assert "edgepv init" in gateway.run("dpkg --install /mnt/edgepv.deb")
        assert gateway.show("ActiveState") == "inactive"  # with no config it waits, and not fails
        gateway.run(SET_UP)
        gateway.reboot()
        gateway.wait_until_ready()
        yield gateway


def test_it_starts_at_boot_as_its_own_user_and_confined(gateway):
    assert gateway.run("ls /sys/class/net") == "lo"
    assert gateway.run("systemctl is-system-running --wait") == "running"
    assert gateway.show("NRestarts") == "0"
    process = f"/proc/{gateway.show('MainPID')}"
    assert gateway.run(f"stat -c %U:%G {process}") == "edgepv:edgepv"
    status = gateway.run(f"cat {process}/status").splitlines()
    assert {"NoNewPrivs:\t1", "Seccomp:\t2", f"CapBnd:\t{0:016}"} <= set(status)
    gateway.run(f"touch {process}/root{STATE}/probe; rm {STATE}/probe")
    assert "Read-only" in gateway.run(f"touch {process}/root/etc/probe 2>&1", status=1)


def test_it_gets_a_key_and_a_password_that_only_root_can_read(gateway):
    for secret in gateway.run("ls /etc/edgepv/credentials/*").split():
        assert "denied" in gateway.run(f"runuser -u edgepv cat {secret} 2>&1", status=1)
    assert "not authorised" in gateway.run("mosquitto_sub -t x -W 5 2>&1 || true")
    gateway.next("health")
    assert gateway.next("forecast")["basis"]["sources"] == ["openweather"]
    assert f"appid={KEY}" in gateway.log("web")
    traces = f"<(journalctl -u edgepv) {STATE} /proc/{gateway.show('MainPID')}/environ"
    gateway.run(f"grep -r -e {KEY} -e {PASSWORD} {traces}", status=1)


def test_it_is_ready_only_once_it_has_a_forecast(gateway):
    gateway.run(f"systemctl stop edgepv; rm {STATE}/sun.table")
    assert (gateway.show("Result"), gateway.latest("status")) == ("success", "offline")
    gateway.run(f"mosquitto_pub {LOGIN} -t {TOPIC}/summary -r -n")
    gateway.run(f"systemctl start edgepv; test -s {STATE}/sun.table")
    assert gateway.show("StatusText")
    assert json.loads(gateway.latest("summary"))["tomorrow_kwh"] > 10


def test_it_records_the_meter_and_feeds_the_watchdog(gateway):
    pid = gateway.show("MainPID")
    gateway.produce(3000, minutes=20)
    assert [power_w for power_w in gateway.readings().values() if 3000 < power_w < 3020]
    assert gateway.show("MainPID") == pid
    assert "running (edgepv" in gateway.run(f"edgepv status {CONFIG}")


def test_a_reload_takes_up_a_good_config_and_outlives_a_bad_one(gateway):
    pid = gateway.show("MainPID")
    gateway.run(f"cp {CONFIG} /root/good.toml; echo '[nonsense' >>{CONFIG}")
    gateway.run("systemctl reload edgepv")
    gateway.wait("systemctl show -p StatusText edgepv | grep config_refused")
    gateway.run(f"""(cat /root/good.toml; echo '[[output]]'; echo 'format = "evcc"') >{CONFIG}""")
    gateway.run("systemctl reload edgepv")
    assert json.loads(gateway.latest("evcc"))
    assert not codes(gateway.next("health")) & {"config_refused", "broker_unreachable"}
    assert (gateway.show("MainPID"), gateway.show("ActiveState")) == (pid, "active")


def test_a_secret_that_came_after_the_start_asks_for_a_restart(gateway):
    gateway.run(f"""
        mv /etc/edgepv/credentials/{{weather,renewed}}
        sed -i s,credentials/weather,credentials/renewed, {CONFIG}
        systemctl reload edgepv; sleep 10
    """)
    complaints = gateway.log()
    gateway.run("systemctl restart edgepv")
    assert "systemctl restart edgepv" in complaints
    assert "renewed" not in json.dumps(gateway.next("health"))


def comes_back_after(gateway, signal):
    """How many seconds it took until another process was ready."""
    pid = gateway.show("MainPID")
    gateway.run(f"kill -{signal} {pid}")
    took_s = gateway.wait(f"[ ! -e /proc/{pid} ] && systemctl --quiet is-active edgepv", 400)
    assert gateway.next("summary")["tomorrow_kwh"] > 10
    assert gateway.latest("status") == "online"
    print(f"ready {took_s} s after SIG{signal}")
    return took_s


def test_the_watchdog_ends_a_hang_and_the_log_says_where_it_hung(gateway):
    # It is fed every 45 s and bites after 180; the restart comes 30 s later.
    assert 165 <= comes_back_after(gateway, "STOP") < 260
    log = gateway.log()
    assert "Failed with result 'watchdog'" in log
    assert "daemon/loop.py" in log


def test_it_is_restarted_after_a_kill(gateway):
    before = gateway.readings()
    assert 30 <= comes_back_after(gateway, "KILL") < 80
    assert "status=9/KILL" in gateway.log()
    assert before.items() <= gateway.readings().items()


def test_the_timer_installs_a_signed_bundle_and_a_nudge_looks_again(gateway, facts):
    pid = gateway.show("MainPID")
    assert gateway.show("ActiveState", "edgepv-update.timer") == "inactive"
    gateway.run("systemctl enable --now edgepv-update.timer edgepv-update.path")
    took_s = gateway.wait(f"[ -e {STATE}/models/outcome.json ]", 2 * 3600)
    assert 600 <= took_s < 4500
    health = gateway.next("health")
    assert health["update"]["result"] == "installed", health["update"]
    assert gateway.next("forecast")["basis"]["model"] == facts["names"]["networks"]
    assert gateway.show("Result", "edgepv-update") == "success"
    assert gateway.show("SubState", "edgepv-update.timer") == "waiting"  # for the next time

    gateway.run(f"mosquitto_pub {LOGIN} -t {TOPIC}/update -m now")
    gateway.wait(f"grep up_to_date {STATE}/models/outcome.json")
    assert gateway.show("MainPID") == pid


def test_removal_stops_all_and_keeps_config_and_history(gateway):
    gateway.run("dpkg --purge edgepv")
    assert gateway.latest("status") == "offline"
    assert not gateway.run("systemctl list-units --all --no-legend 'edgepv*'")
    gateway.run(f"test -s {CONFIG}; test -s {STATE}/history.db; test ! -e /usr/lib/edgepv")

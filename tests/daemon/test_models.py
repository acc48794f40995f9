"""Bundles come and go while the daemon publishes."""

import signal

import pytest

from edgepv.bundles import read_manifest
from edgepv.bundles.loading import MAX_CRASHES
from edgepv.bundles.store import ModelStore
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S, format_time
from tests.support import weather_days
from tests.support.bundles import make_bundle, with_manifest
from tests.support.daemon import START_S, codes

UPDATES = '[update]\nurl = "updates"\ntrusted_root = "root.json"'


def install(gateway, age_days, gap=0.0, harm=lambda data: data):
    """Past the updater's checks, as if they had missed something."""
    data = make_bundle(gateway.site, gap, until_s=START_S - age_days * DAY_S)
    name = read_manifest(data).name
    ModelStore(gateway.state).install(harm(data), name)
    return name


@pytest.mark.slow
def test_a_new_model_serves_with_no_restart_and_no_missed_publication(gateway):
    gateway.drain()
    for age_days in (2, 1):
        name = install(gateway, age_days)
        gateway.next("forecast", lambda forecast, name=name: forecast["basis"]["model"] == name)
        gateway.advance(SLOT_S)
        assert gateway.next("health")["model"] == name
    issued = {message.json["issued"] for message in gateway.ems.on("edgepv/roof/forecast")}
    assert issued == {format_time(START_S + slot * SLOT_S) for slot in range(3)}
    assert gateway.log.count("site roof") == 1


def test_a_bundle_that_will_not_load_is_rolled_back(gateway):
    good = install(gateway, 2)
    install(gateway, 1, harm=lambda data: with_manifest(data, format=99))
    health = gateway.next("health", lambda health: health["update"])
    assert (health["model"], health["update"]["result"]) == (good, "rolled_back")
    assert "format" in health["update"]["message"] and codes(health) == {"update_rolled_back"}


@pytest.mark.slow
def test_a_model_that_is_far_worse_in_service_is_rolled_back_for_good(make_gateway):
    gateway = make_gateway(text={"meter": 'topic = "solar/power"\nhold_s = 3600'})
    good, bad = install(gateway, 9), install(gateway, 8, gap=-10)
    assert gateway.start()["model"] == bad
    for _ in range(4 * 24):
        gateway.measure(weather_days.power_w(gateway.now_s + HOUR_S / 2))
        gateway.advance(HOUR_S)
    health = gateway.latest("health")
    assert (health["model"], health["update"]["result"]) == (good, "rolled_back")
    assert "far worse" in health["update"]["message"]
    assert gateway.stop() == 0
    assert gateway.start()["model"] == good


FAULTY_RUNTIME = """
import os, signal
from edgepv.models.trained.ensemble import Ensemble
def ask(self, models, view, shape, real=Ensemble._run):
    def faulty(view):
        {fault}
    is_bad = self.models.name == {name!r}
    return real(self, dict.fromkeys(models, faulty) if is_bad else models, view, shape)
Ensemble._run = ask
"""


def test_a_model_that_raises_on_real_input_never_gets_out(make_gateway):
    gateway = make_gateway()
    good, bad = install(gateway, 2), install(gateway, 1)
    health = gateway.start(prelude=FAULTY_RUNTIME.format(name=bad, fault="raise ValueError('no')"))
    assert (health["model"], health["update"]["result"]) == (good, "rolled_back")


def test_a_model_that_kills_the_process_is_rolled_back(make_gateway):
    gateway = make_gateway()
    good, bad = install(gateway, 2), install(gateway, 1)
    prelude = FAULTY_RUNTIME.format(name=bad, fault="os.kill(os.getpid(), signal.SIGKILL)")
    for _ in range(MAX_CRASHES):
        gateway.spawn(prelude=prelude)
        assert gateway.wait() == -signal.SIGKILL
    health = gateway.start(prelude=prelude)
    assert health["model"] == good and "died" in health["update"]["message"]


@pytest.mark.slow
def test_nudges_are_passed_on_at_most_every_ten_minutes(make_gateway):
    gateway = make_gateway(UPDATES)
    mark = gateway.state / "update.nudge"

    def nudge(retain=False):
        gateway.ems.publish("edgepv/roof/update", "https://elsewhere.example", retain)

    def passed_on(after_s):
        gateway.measure(1)  # it comes after the nudge
        gateway.advance(after_s)
        passed = mark.exists()
        assert not passed or mark.read_bytes() == b""
        mark.unlink(missing_ok=True)
        return passed

    gateway.listen()
    nudge(retain=True)
    gateway.start()
    assert not passed_on(0)
    nudge()
    assert passed_on(0)
    for _ in range(50):
        nudge()
    assert not passed_on(599)
    assert passed_on(1)
    assert not passed_on(HOUR_S)

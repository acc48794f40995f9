"""The daemon passes a nudge on, and `edgepv-ota update` reads the same file."""

from http.server import SimpleHTTPRequestHandler

import pytest

from edgepv.bundles.trial import Verdict
from edgepv.daemon.connections import nudge
from edgepv_ota.cli import main as ota
from tests.support.broker import wait_until
from tests.support.bundles import make_bundle
from tests.support.home import covers
from tests.support.updates import FileServer, Office


@pytest.fixture
def server(home, monkeypatch):
    # A real trial starts a Python and imports pvlib; tests/ota has those.
    monkeypatch.setattr("edgepv_ota.updater.run_trial", lambda *_: Verdict(True, "untried"))
    office = Office(home.folder / "office")
    with FileServer(office.repo) as server:
        server.office = office
        server.table = {"url": server.url, "trusted_root": "office/repo/metadata/1.root.json"}
        yield server


def update(home):
    ota(["update", str(home.gateway.config), "--state", str(home.state)])
    home.wait(1)
    return home.published("health")


@covers("update.url", "update.trusted_root", "update.group")
def test_a_nudge_is_heard_and_the_groups_bundle_comes_to_serve(home, server):
    home.use({"update": server.table | {"group": "valley"}})
    server.office.publish(make_bundle(home.config.site), "--group", "valley")

    def nudged():
        home.heard.publish("edgepv/roof/update", b"")
        home.wait(0)
        return (home.state / nudge.FILE_NAME).exists()

    wait_until(nudged)
    health = update(home)
    assert (health["update"]["result"], health["model"]) == ("installed", "roof-2023-11-14")


@covers("update.timeout_s")
def test_a_slow_server_is_given_up(home, server):
    def slowly(handler):
        if not server.closing.wait(4):
            SimpleHTTPRequestHandler.do_GET(handler)

    server.faults["timestamp.json"] = slowly
    home.use({"update": server.table | {"timeout_s": 1}})
    outcome = update(home)["update"]
    assert outcome["result"] == "failed" and "too long" in outcome["message"]

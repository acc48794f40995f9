"""The commands of docs/installer/updates.md, from enrolling a gateway to restoring its card.

The daemons, the collector, both brokers and the web server are real. The gateways are folders on
this machine, with simulated history, and the test does what systemd would do for them.
"""

import json
import os
import shutil
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

from edgepv.core.times import DAY_S, HOUR_S, SLOT_S, format_time
from edgepv.history.store import Store
from edgepv_ota.cli import main as ota
from edgepv_training.cli import main as train
from tests.support.broker import Broker, wait_until
from tests.support.daemon import METER_TOPIC, Gateway, codes
from tests.support.installing import needs, run
from tests.support.manual import blocks, page
from tests.support.office import InstallersBroker, collect_command, in_folder, in_store, password_of
from tests.support.simulated_sites import simulated_sites
from tests.support.updates import FileServer

pytestmark = pytest.mark.slow

pytest.importorskip("xgboost")

INIT, ENROL, TO_SOME, TO_ALL, WITHDRAW, REPORT, RESTORE = blocks(page("installer/updates.md"), "sh")
STAND_INS = """
set -e
sudo() { "$@"; }
systemctl() { :; }
"""


class Story:
    def __init__(self, folder, stack, roofs):
        self.folder, self.sites = folder, folder / "sites"
        self.broker = stack.enter_context(InstallersBroker(folder, [r.site.name for r in roofs]))
        self.web = stack.enter_context(FileServer(folder / "repo"))
        self.gateways = []
        for roof in roofs:
            local = stack.enter_context(Broker())
            text = f'{roof.toml}{local.toml}[[meter]]\ntopic = "{METER_TOPIC}"\n'
            gateway = Gateway(folder / roof.site.name, local, text, roof.end_s)
            self.gateways.append(stack.enter_context(gateway))
            with Store(gateway.state, write=True) as store:
                store.record([roof.readings], roof.runs)

    def follow(self, script, gateway=None):
        """Run a block of the guide, with this machine's addresses in place of the examples."""
        gateway = gateway or self.gateways[0]
        broker = f'"127.0.0.1"\nport = {self.broker.port}\nca_file = "{self.broker.files}/ca.crt"'
        for example, real in {
            '"mqtt.installer.example"': broker,
            "https://updates.installer.example": self.web.url,
            "/etc/edgepv": str(gateway.config.parent),
            "/media/stick": "stick",
            "miller": gateway.site.name,
            "--out bundles/": "--out bundles/ --workers 1",  # spares Dask's start
        }.items():
            script = script.replace(example, real)
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        variables = {"PATH": path, "STATE_DIRECTORY": gateway.state}
        return run("bash", "-c", STAND_INS + script, cwd=self.folder, **variables)

    def start(self, gateway):
        gateway.start()
        gateway.next("health", lambda health: health["days_learned"] > 20 and not learns(health))

    def wait_for_copy(self, gateway):
        folder = self.sites / gateway.site.name
        wait_until(lambda: in_folder(folder) == in_store(gateway.state), "the office's copy")

    def update(self, gateway):
        """What the timer does. Returns the model that the next forecast names."""
        assert ota(["update", str(gateway.config), "--state", str(gateway.state)]) == 0
        gateway.advance(SLOT_S)
        return gateway.next("forecast")["basis"]["model"]

    def status(self, capsys, key):
        capsys.readouterr()
        now = format_time(self.gateways[0].now_s)
        assert train(["fleet", "status", str(self.sites), "--format", "json", "--now", now]) == 0
        found = {each["site"]: each[key] for each in json.loads(capsys.readouterr().out)["sites"]}
        return [found[gateway.site.name] for gateway in self.gateways]


def learns(health):
    return "relearning" in codes(health)


def tomorrow_w(gateway):
    gateway.advance(SLOT_S)
    return [slot["power_w"] for slot in gateway.next("forecast")["slots"][: DAY_S // 900]]


@needs("bash")
def test_collect_fit_publish_install_see_lose_a_card_and_restore(tmp_path, capsys):
    with ExitStack() as stack:
        story = Story(tmp_path, stack, simulated_sites(2, 24))
        gateways = unlucky, other = story.gateways
        collector = stack.enter_context(collect_command(story.broker, story.sites))
        story.follow(INIT)
        shutil.copy(tmp_path / "repo/metadata/1.root.json", tmp_path / "root.json")
        for gateway in gateways:
            (tmp_path / "password").write_text(password_of(gateway.site.name))
            story.follow(ENROL, gateway)
            story.start(gateway)
        for gateway in gateways:
            story.wait_for_copy(gateway)
        assert story.status(capsys, "bundle") == [None, None]

        assert "2 fitted" in story.follow(TO_SOME)
        assert sorted(bool(story.update(each)) for each in gateways) == [False, True]
        story.follow(TO_ALL)
        models = [story.update(each) for each in gateways]
        assert [name.rsplit("-", 3)[0] for name in models] == [g.site.name for g in gateways]
        wait_until(lambda: story.status(capsys, "bundle") == models, "the bundles in the status")
        assert "kWh" in story.follow(REPORT)

        before_w = tomorrow_w(unlucky)
        story.wait_for_copy(unlucky)
        history = in_store(unlucky.state)
        unlucky.kill()
        shutil.rmtree(unlucky.state)
        shutil.copytree(story.sites / unlucky.site.name, tmp_path / "stick" / unlucky.site.name)
        story.follow(RESTORE)
        assert in_store(unlucky.state) == history
        story.start(unlucky)
        assert story.update(unlucky) == models[0]
        assert max(before_w) > 1000
        np.testing.assert_allclose(tomorrow_w(unlucky), before_w, atol=0.01 * max(before_w))
        unlucky.live(2 * HOUR_S, np.zeros_like)
        assert len(in_store(unlucky.state)[0]) > len(history[0])
        story.wait_for_copy(unlucky)

        story.follow(WITHDRAW)
        assert [story.update(each) for each in gateways] == [None, None]
        wait_until(lambda: story.status(capsys, "update") == ["rolled_back"] * 2, "the rollbacks")
        assert other.log.count("state in") == 1  # it was never restarted
    assert collector.returncode == 0

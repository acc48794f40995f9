"""The commands of docs/installer/updates.md, with real daemons, a real broker and a web server.

The gateways are folders on this machine, with simulated history. Only the tools that would reach
another machine are stood in for.
"""

import os
import re
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from edgepv.core.times import SLOT_S
from edgepv.history.store import Store
from tests.support.broker import Broker
from tests.support.daemon import Gateway
from tests.support.installing import CHECKOUT, needs, run
from tests.support.simulated_sites import simulated_sites
from tests.support.updates import FileServer

SITES = 2
STAND_INS = r"""
set -e
sudo() { "$@"; }
systemctl() { if [ "$1" = reload ]; then kill -HUP "$(cat "$host/pid")"; fi; }
ssh() {
    local host=$PWD/hosts/$1; shift
    set -- "${@/#\/etc\//$host/etc/}"
    STATE_DIRECTORY=$host/state "${@/#\/var\//$host/var/}"
}
rsync() {
    local from=${*: -2:1} to=${*: -1}
    if [[ $from == *:* ]]; then from=hosts/${from/:/}; else to=hosts/${to/:/}; fi
    rm -rf "$to"; mkdir -p "$to"; cp -a "$from." "$to"
}
edgepv-train() { command edgepv-train "$@" --gap xgboost; }  # spares TensorFlow's start
"""


def started(folder, broker, roof):
    (folder / "etc").mkdir(parents=True)
    gateway = Gateway(folder / "etc" / "edgepv", broker, roof.toml + broker.toml, roof.end_s)
    (folder / "state").symlink_to(gateway.state)
    with Store(gateway.state, write=True) as store:
        store.record([roof.readings], roof.runs)
    return gateway


@needs("bash")
def test_export_fit_publish_update_and_withdraw(tmp_path):
    pytest.importorskip("xgboost")
    blocks = re.findall(
        r"```sh\n(.*?)```", (CHECKOUT / "docs/installer/updates.md").read_text(), re.DOTALL
    )
    enrol, publish_to_some, update, publish_to_all, withdraw = blocks
    roofs = simulated_sites(SITES, 24)
    (tmp_path / "gateways.txt").write_text("".join(f"{roof.site.name}\n" for roof in roofs))

    with ExitStack() as stack:
        broker = stack.enter_context(Broker())
        server = stack.enter_context(FileServer(tmp_path / "hosts/web/var/www"))
        gateways = []
        for roof in roofs:
            host = tmp_path / "hosts" / roof.site.name
            gateways.append(stack.enter_context(started(host, broker, roof)))
            gateways[-1].start()
            (host / "pid").write_text(str(gateways[-1].pid))

        def follow(*steps):
            """The models that the next forecasts name."""
            script = "".join(steps).replace("https://updates.example.com", server.url)
            path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
            script = STAND_INS + script.replace("/media/stick", "stick")
            run("bash", "-c", script, cwd=tmp_path, PATH=path)
            for gateway in gateways:
                gateway.advance(SLOT_S)
            return [gateway.next("forecast")["basis"]["model"] for gateway in gateways]

        first = [name for name in follow(enrol, publish_to_some, update) if name]
        assert len(first) == -(-SITES // 10)
        everyone = follow(publish_to_all, update)
        assert [name.rsplit("-", 3)[0] for name in everyone] == [roof.site.name for roof in roofs]
        assert follow(withdraw, update) == [None] * SITES
        for gateway in gateways:
            assert gateway.next("health")["update"]["result"] == "rolled_back"
            assert gateway.log.count("state in") == 1  # it was never restarted

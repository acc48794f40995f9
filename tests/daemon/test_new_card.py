"""The card dies, and a new gateway is made from a backup or from an export."""

import shutil

import pytest

from edgepv.bundles.store import ModelStore
from edgepv.cli import main
from tests.support.bundles import make_bundle
from tests.support.daemon import codes

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("command", ["backup", "export"])
def test_the_new_gateway_s_forecast_equals_the_old_one_s(make_gateway, tmp_path_factory, command):
    gateway, copy = make_gateway(history_days=12), tmp_path_factory.mktemp("office") / "roof"
    if command == "backup":
        ModelStore(gateway.state).install(make_bundle(gateway.site, 0.02), "roof-1")

    def forecast():
        gateway.start()
        gateway.advance(0)
        if gateway.latest("health")["days_learned"] < 12:
            gateway.next("health", lambda h: h["days_learned"] == 12 and not codes(h))
        return gateway.latest("forecast")

    before = forecast()
    state, config = ["--state", str(gateway.state)], str(gateway.config)
    assert main([command, config, *state, "--out", str(copy)]) == 0
    gateway.kill()
    sun = (gateway.state / "sun.table").read_bytes()  # which spares the test a child process
    shutil.rmtree(gateway.state)
    gateway.config.unlink()

    assert main(["restore", str(copy), config, *state]) == 0
    (gateway.state / "sun.table").write_bytes(sun)
    after = forecast()
    assert after["slots"] == before["slots"] and after["basis"] == before["basis"]
    assert gateway.log.count("days of history") == (1 if command == "backup" else 2)

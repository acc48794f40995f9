"""0.2.0 could mistake a dull winter for a smaller roof. Such a size does not survive an upgrade."""

import io
import json
import zipfile
from dataclasses import replace

import pytest

from edgepv.config import load_config
from edgepv.core.times import DAY_S, SLOT_S
from edgepv.daemon.state.learning import FILE_NAME
from edgepv.demo.roof import simulate
from edgepv.forecaster.forecaster import Forecaster
from edgepv.forecaster.replay import replay
from edgepv.history.store import Store
from tests.support.broker import Broker, wait_until
from tests.support.daemon import Gateway, codes
from tests.support.releases import RELEASES, copy_of
from tests.support.roofs import sun_of


@pytest.fixture
def release(tmp_path):
    return copy_of(RELEASES[0].with_name("0.2.0"), tmp_path)


def with_size(folder, size, previous_size):
    """Return the release's state as if it had learned that size for its sound roof."""
    changed = io.BytesIO()
    with zipfile.ZipFile(folder / "state" / FILE_NAME) as old, zipfile.ZipFile(changed, "w") as new:
        header = json.loads(old.read("header.json"))
        header["values"] |= {
            "capacity/scale": size,
            "capacity/previous_scale": previous_size,
            "capacity/changed_s": header["values"]["today_s"] - 10 * DAY_S,
        }
        for name in old.namelist():
            new.writestr(name, json.dumps(header) if name == "header.json" else old.read(name))
    return changed.getvalue()


def test_a_stuck_size_is_learned_anew_even_from_a_pruned_history(release, tmp_path):
    folder, facts = release
    (folder / "state" / FILE_NAME).write_bytes(with_size(folder, 0.28, 0.28))
    with Store(folder / "state", write=True) as store:
        store.prune(10)
    with Broker() as broker:
        text = (folder / "site.toml").read_text() + broker.toml
        with Gateway(tmp_path / "daemon", broker, text, facts["now_s"], sun=False) as daemon:
            daemon.state.symlink_to(folder / "state")
            assert "underperforming" not in codes(daemon.start())
            wait_until(
                lambda: daemon.advance(0) or daemon.latest("health")["days_learned"] <= 10, "", 300
            )
            daemon.advance(SLOT_S)
            tomorrow_kwh = daemon.latest("summary")["tomorrow_kwh"]
    assert tomorrow_kwh == pytest.approx(facts["tomorrow_kwh"], rel=0.15)


@pytest.mark.parametrize("true_size", [1, 0.5])
def test_a_single_drop_is_told_only_if_new_readings_confirm_it(release, true_size):
    folder, facts = release
    site, now_s = load_config(folder / "site.toml").site, facts["now_s"]
    gateway = Forecaster(site, sun_of(site), state=with_size(folder, 0.5, 1))
    start_s = (now_s // DAY_S + 1) * DAY_S
    world = simulate(start_s, start_s + 8 * DAY_S)
    readings = replace(world.readings, power_w=true_size * world.readings.power_w)
    told = set()
    for _ in replay(gateway, readings, world.runs, range(now_s, now_s + 8 * DAY_S, DAY_S)):
        report = gateway.report()
        told |= {notice.code for notice in report.findings + report.warnings}
    assert ("size" in told, "underperforming" in told) == (true_size < 1,) * 2
    days = report.days[-2:]
    measured_kwh = sum(day.measured_kwh for day in days)
    assert sum(day.forecast_kwh for day in days) == pytest.approx(measured_kwh, rel=0.25)

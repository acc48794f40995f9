"""Three real daemons on one broker. Clouds pass the two in the west half an hour earlier."""

from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest

from edgepv.bundles import Manifest, pack_bundle, read_manifest
from edgepv.bundles.store import ModelStore
from edgepv.core.series import Readings
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S, format_time
from edgepv.history.store import Store
from edgepv_training.fleet.data.clear_sky import clear_sky, fit_profiles
from edgepv_training.fleet.data.fleet import Member
from edgepv_training.fleet.methods import Task
from edgepv_training.fleet.neighbours.regression import fit_auto
from edgepv_training.fleet.simulate.rooftops import Scenario, simulate
from tests.support.broker import Broker, wait_until
from tests.support.daemon import SITE, START_S, Gateway, codes, config_text

pytestmark = pytest.mark.slow

WEST = ("barn", "mill")
NOW_S = START_S + 2 * HOUR_S
SUNNY_W, CLOUDY_W = 3400, 700


@pytest.fixture(scope="module")
def street():
    start_s = START_S // DAY_S * DAY_S - 40 * DAY_S
    sky = simulate(Scenario(1, 40, SLOT_S, start_s, latitude=52, longitude=5, width_km=1))
    clear = clear_sky(sky, fit_profiles(sky))[0]
    index = np.minimum(sky.power_pu[0] / np.maximum(clear, 0.01), 1.2)
    power_w = 5000 * clear * np.array([index, np.roll(index, -6), np.roll(index, -5)])
    members = tuple(Member(name, 52.0, 5.0, 5000.0) for name in ("roof", *WEST))
    return replace(sky, members=members, power_w=power_w.astype(np.float32))


@pytest.fixture
def gateways(tmp_path, street):
    """Each has had a sunny morning. Only the roof has a bundle, and it does not share."""
    with Broker() as broker, ExitStack() as stack:
        found = {}
        for name in street.names:
            text = config_text(
                broker, site=SITE.replace('"roof"', f'"{name}"'), meter=f'topic = "meter/{name}"',
                more="[neighbours]\n" + "share = true" * (name in WEST),
            )  # fmt: skip
            found[name] = stack.enter_context(Gateway(tmp_path / name, broker, text, NOW_S))
            time_s = np.arange(NOW_S - 4 * HOUR_S, NOW_S, SLOT_S)
            morning = Readings(time_s, SLOT_S, np.linspace(900, SUNNY_W, len(time_s)))
            with Store(found[name].state, write=True) as store:
                store.record([morning], [], clock_s=NOW_S)
        roof, model = found["roof"], fit_auto(street, Task(targets=("roof",)))
        data = pack_bundle(
            Manifest.of(roof.site, street.start_s, street.end_s), model.parts("roof")
        )
        ModelStore(roof.state).install(data, read_manifest(data).name)
        for gateway in found.values():
            gateway.start()
        yield found


def pass_slots(gateways, count, **power_w):
    """The named sites produce. Returns the roof's nowcast for 10 to 25 minutes ahead."""
    roof = gateways["roof"]
    for _ in range(count):
        for name, watts in {**power_w, "roof": SUNNY_W}.items():
            gateway = gateways[name]
            gateway.measure(watts + gateway.now_s // SLOT_S % 7 * 9, f"meter/{name}")
            gateway.advance(SLOT_S)
    slots = roof.next("nowcast")["slots"]
    assert slots[0]["start"] == format_time(roof.now_s)
    return np.mean([slot["power_w"] for slot in slots[2:5]])


def test_a_cloud_is_seen_coming_and_bad_neighbours_are_left_out(gateways):
    roof = gateways["roof"]
    watcher = roof.broker.client("edgepv/+/share")
    sunny_w = pass_slots(gateways, 3, barn=SUNNY_W, mill=SUNNY_W)
    assert sunny_w > 0.8 * SUNNY_W and not codes(roof.latest("health")) & {"neighbours_silent"}
    assert watcher.on("edgepv/barn/share")[-1].json["output"][-1] == pytest.approx(0.68, abs=0.02)
    assert not watcher.on("edgepv/roof/share")

    assert pass_slots(gateways, 4, barn=CLOUDY_W, mill=CLOUDY_W) < 0.85 * sunny_w

    # Their last word was of a cloud, but it is too old by now.
    alone_w = pass_slots(gateways, 5)
    assert alone_w > 0.92 * sunny_w

    for name in WEST:
        gateways[name].advance(roof.now_s - gateways[name].now_s)
    assert pass_slots(gateways, 2, barn=9000, mill=9000) == pytest.approx(alone_w, rel=0.06)

    assert gateways["mill"].stop() == 0
    watcher.publish("edgepv/mill/share", b"\x00 not a message")

    def warned():
        roof.advance(0)
        return "neighbour_unreadable" in codes(roof.latest("health"))

    wait_until(warned, "the warning")
    assert pass_slots(gateways, 1) == pytest.approx(alone_w, rel=0.06)

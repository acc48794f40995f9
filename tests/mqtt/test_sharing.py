"""The share message, and one gateway's end of the common broker."""

import json
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgepv.config import load_config
from edgepv.config.mqtt import MqttConfig
from edgepv.config.neighbours import NeighboursConfig
from edgepv.core.errors import InputError
from edgepv.core.notice import Notice
from edgepv.core.series import Readings
from edgepv.core.times import DAY_S, SLOT_S
from edgepv.mqtt.sharing import Sharing, decode, encode
from tests.support.broker import Broker, wait_until
from tests.support.daemon import START_S, config_text

GOOD = json.loads(encode(START_S, np.array([0.5, 0.25])))
OURS, THEIRS = "edgepv/roof/share", "edgepv/barn/share"


@given(st.lists(st.floats(0, 9) | st.just(np.nan), min_size=1, max_size=288))
def test_a_message_reads_back(values):
    readings = decode(encode(START_S, np.array(values)))
    assert readings.time_s[-1] == START_S - SLOT_S
    assert np.allclose(readings.power_w, values, atol=6e-4, equal_nan=True)


@pytest.mark.parametrize(
    "payload",
    [
        b"\xff", b"[" * 8000, b" " * 9000, b"[]",
        *(json.dumps(GOOD | change).encode() for change in (
            {"schema": 2}, {"end": 5}, {"end": "noon"}, {"end": "2026-06-01T08:01Z"},
            {"step_s": 60}, {"output": []}, {"output": ["1"]}, {"output": [0] * 289},
        )),
    ],
    ids=range(12),
)  # fmt: skip
def test_a_wrong_message_is_refused(payload):
    with pytest.raises(InputError):
        decode(payload)


@given(st.sampled_from(list(GOOD)), st.none() | st.text() | st.floats() | st.lists(st.floats()))
def test_no_message_crashes_it_or_brings_in_infinity(key, value):
    with suppress(InputError):
        assert not np.isinf(decode(json.dumps(GOOD | {key: value}).encode()).power_w).any()


def test_the_local_password_never_goes_to_the_common_broker():
    local = MqttConfig(username="me", password_file=Path("secret"))
    common = NeighboursConfig(host="127.0.0.2").broker(local)
    assert (common.username, common.password_file) == (None, None)
    with pytest.raises(InputError, match="needs a host"):
        NeighboursConfig(username="me")


@pytest.fixture
def broker():
    with Broker() as running:
        yield running


@pytest.fixture
def connect(tmp_path, broker):
    started = []

    def start(table, judged=True):
        (tmp_path / "site.toml").write_text(config_text(broker, more=f"[neighbours]\n{table}"))
        started.append(Sharing(load_config(tmp_path / "site.toml")))
        started[-1].start()
        if judged:
            started[-1].heed(SimpleNamespace(warnings=[], findings=[]))
        return started[-1]

    yield start
    for sharing in started:
        sharing.stop()


def slots(*power_w, curtailed=None):
    time_s = START_S + SLOT_S * np.arange(-len(power_w), 0)
    return Readings(time_s, SLOT_S, np.array(power_w, dtype=float), curtailed)


def codes(sharing, now_s=START_S):
    return {notice.code for notice in sharing.warnings(now_s)}


def test_it_shares_output_per_unit_and_nothing_else(broker, connect):
    watcher = broker.client(OURS)
    connect("share = true").share(slots(1000, 700, -3, curtailed=np.array([False, True, False])))
    message = watcher.next(OURS).json
    assert message.keys() == {"schema", "end", "step_s", "output"}
    assert message["output"][-4:] == [None, 0.2, None, 0.0]


def test_sharing_is_off_by_default_and_takes_back_what_was_shared(broker, connect):
    watcher = broker.client(OURS)
    connect("").share(slots(1000))
    assert watcher.next(OURS).payload == b""


def test_it_pauses_while_the_meter_shows_the_household(broker, connect):
    watcher, sharing = broker.client(OURS), connect("share = true", judged=False)
    sharing.share(slots(500, 1000))
    sharing.heed(SimpleNamespace(warnings=[Notice("battery", "")], findings=[]))
    sharing.share(slots(1500, 1500))
    assert watcher.next(OURS).payload == b""
    assert codes(sharing) == {"sharing_paused"}
    sharing.heed(SimpleNamespace(warnings=[], findings=[]))
    sharing.share(slots(2000))
    assert watcher.next(OURS, lambda message: message.payload).json["output"][-2:] == [None, 0.4]


def test_it_hears_only_whom_it_follows_and_says_who_is_amiss(broker, connect):
    other, sharing = broker.client(), connect("")
    sharing.follow(["barn", "mill"])
    assert not codes(sharing) & {"neighbours_silent"}
    for topic in ("edgepv/stranger/share", THEIRS):
        other.publish(topic, json.dumps(GOOD), retain=True)
    ((name, day),) = wait_until(lambda: sharing.take(START_S))
    assert (name, day.power_w.tolist()) == ("barn", [0.5, 0.25])
    assert "from mill;" in sharing.warnings(START_S + SLOT_S)[0].message
    assert "barn, mill" in sharing.warnings(START_S + 2 * DAY_S)[0].message

    other.publish(THEIRS, encode(START_S + DAY_S, np.ones(2)))
    wait_until(lambda: "neighbour_unreadable" in codes(sharing))
    assert sharing.take(START_S)[0][1].power_w.tolist() == [0.5, 0.25]
    broker.stop()
    wait_until(lambda: codes(sharing) == {"neighbours_unreachable"})

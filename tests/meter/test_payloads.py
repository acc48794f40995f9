import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgepv.meter.checking.finding import Finder
from edgepv.meter.device import MAX_POWER_PU
from edgepv.meter.mqtt import MAX_WILDCARD_TOPICS
from edgepv.meter.payload import MAX_DEPTH, MAX_PAYLOAD_BYTES
from tests.meter.test_presets import CASES
from tests.support.meters import T0, means, meter, send

SPLINTERS = [
    *(bytes([byte]) for byte in b'\0\x1c\x1b\x7f\xff\n"\\[]{},:.-e'),
    *rb"NaN -Infinity 1e308 true null [] {} \ud800 \u001b".split(),
]


@pytest.mark.parametrize(
    ("path", "payload"),
    [
        ("", b" 412.5\r\n"),
        ("", b"\xef\xbb\xbf412.5\0"),
        ("", b'"412.5"'),
        ("", b"+4.125e2"),
        ("", b"\x1f412.5\x1c"),  # blanks to str.strip, but not to float
        ("SML.1.8", b'{"SML":{"1":9,"1.8":412.5}}'),
        ("a.b", b'{"a":{"b":"412.5"}}'),
        ("$.a[1].b", b'{"a":[0,{"b":412.5}]}'),
        ("SML.16.7.0", b'{"SML":{"1.8.0":9,"16.7.0":412.5}}'),
        ("p", b'{"note":"' + b"[" * 99 + b'","p":412.5}'),
    ],
)
def test_a_number_is_found(path, payload):
    m = meter(f'topic = "pv"\njson_path = "{path}"')
    send(m, (0, "pv", payload))
    assert means(m, 300) == {0: 412.5}


@pytest.mark.parametrize(
    ("payload", "words"),
    [
        (b"1e99", "far more"),
        (b"1e999", "far more"),
        (b"3200000", "check unit"),
        (b"9" * 5000, "far more"),
        (b"inf", "not a number"),
        (b"1_000", "not a number"),
        (b"1,234", "not a number"),
        ("٤١٢".encode(), "not a number"),
        (b'{"value":true}', "not a number"),
        (b'{"power":5}', "correct json_path"),
        (b'{"value":5', "not valid JSON"),
        (b"\xff\xfe\x00", "binary"),
        (b"1" + b" " * MAX_PAYLOAD_BYTES, "larger"),
        (b"[" * 20000, "nested"),
        (b'{"value":' + b"[" * MAX_DEPTH + b"1" + b"]" * MAX_DEPTH + b"}", "nested"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_is_refused_is_no_reading_and_is_explained(payload, words):
    m = meter('topic = "pv"\njson_path = "value"')
    send(m, (0, "pv", payload))
    assert means(m, 300) == {}
    (notice,) = m.warnings(T0 + 300)
    assert notice.code == "meter_unreadable" and words in notice.message


def test_wildcards_do_not_grow_without_bound():
    m = meter('preset = "opendtu"')
    send(m, *((0, f"solar/{n}/status/limit_absolute", 1) for n in range(1000)))
    assert len(m._mqtt._routes) <= len(m.topics) + MAX_WILDCARD_TOPICS


def test_no_table_is_offered_that_the_config_refuses():
    finder = Finder("edgepv")
    finder.see(" /ac/power", b"5")
    assert finder.candidates() == []


@settings(max_examples=200)
@given(st.sampled_from(CASES), st.integers(0, 90), st.integers(0, 3), st.sampled_from(SPLINTERS))
def test_a_damaged_message_of_a_real_device_is_read_or_explained(case, at, cut, splinter):
    preset, base, topic, whole = case
    at %= len(whole) + 1
    data = whole[:at].encode() + splinter + whole[at + cut :].encode()
    Finder("edgepv").see(topic, data)
    m = meter(f'preset = "{preset}"\n' + (f'topic = "{base}"' if base else ""))
    send(m, (0, topic, data))
    assert all(abs(power_w) <= MAX_POWER_PU * 5000 for power_w in means(m, 300).values())
    assert all(notice.message.isprintable() for notice in m.warnings(T0 + 300))


TABLES = [
    'topic = "pv"\ncurtailed_topic = "c"\ncurtailed_json_path = "value"',
    'topic = "pv"\nunit = "Wh"\njson_path = "value.0"',
    'preset = "opendtu"',
    'preset = "victron"\ntopic = "c0"',
    'preset = "shelly"\ntopic = "s"',
    'preset = "home-assistant"\ntopic = "ha"',
]
VALUES = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["value", "apower", "params", ""]), inner)
    ),
    max_leaves=5,
)
PAYLOADS = (
    st.binary(max_size=12)
    | VALUES.map(lambda value: json.dumps(value).encode())
    | st.integers(-100, 30000).map(lambda value: b"%d" % value)
)
STEPS_S = st.sampled_from([0, 0.01, 1, 200, 200, 200, 700, -2, 1e6])


@settings(max_examples=200)
@given(
    st.sampled_from(TABLES),
    st.lists(st.tuples(st.integers(0, 20), PAYLOADS, st.booleans(), STEPS_S), max_size=20),
)
def test_any_messages_give_only_possible_readings_in_order(table, messages):
    m = meter(table)
    now_s, times_s = T0, []
    for index, payload, retained, step_s in messages:
        m.receive(m.topics[index % len(m.topics)].replace("+", "1"), payload, retained, now_s)
        now_s += step_s
        readings = m.close(now_s)
        assert (np.abs(readings.power_w) <= MAX_POWER_PU * 5000 + 1e-6).all()
        assert (readings.time_s + 300 <= now_s + 5).all()
        times_s += readings.time_s.tolist()
        m.warnings(now_s)
    assert times_s == sorted(set(times_s))

"""Whatever arrives on the meter's topic, the forecast goes on and only readings are stored."""

from edgepv.core.times import SLOT_S
from tests.support.daemon import METER_TOPIC, START_S

JUNK = [b"unavailable", b"nan", b"", b'{"value":null}', b"1e99", b"-inf", bytes(range(256))]
JUNK += [b"[" * 100_000, b'{"a":' * 30_000, b"9" * 200_000]


def test_what_is_no_reading_is_not_stored(gateway):
    for payload in JUNK:
        gateway.measure(payload)
        gateway.advance(SLOT_S)
        assert gateway.next("summary")["today_kwh"] > 10
    assert gateway.latest("health")["reading_age_s"] is None
    gateway.produce(800)
    assert gateway.stop() == 0
    assert gateway.stored() == {gateway.now_s - SLOT_S: 800}


def test_a_retained_value_is_not_stored(make_gateway):
    gateway = make_gateway()
    gateway.listen()
    gateway.ems.publish(METER_TOPIC, "3000", retain=True)
    gateway.start()
    assert gateway.ask("received", 1, 60) == 1
    gateway.advance(2 * SLOT_S)
    assert gateway.stop() == 0
    assert gateway.stored() == {}


def test_a_huge_payload_never_reaches_the_daemon_s_memory(gateway):
    gateway.produce(800)
    before, received = gateway.ask("peak_kib"), gateway.ask("received", 0, 0)
    gateway.ems.publish(METER_TOPIC, b"1" * 40_000_000)
    gateway.produce(900)
    assert gateway.ask("received", 0, 0) == received + 1
    assert gateway.ask("peak_kib") < before + 5000
    assert gateway.log.count("connected") == 1
    assert gateway.stored() == {START_S: 800, START_S + SLOT_S: 900}


def test_a_thousand_messages_a_second(gateway):
    gateway.produce(1000)
    received = gateway.ask("received", 0, 0)
    for _ in range(5):
        for _ in range(1000):
            gateway.ems.publish(METER_TOPIC, "2000", qos=0)
        received += 1000
        assert gateway.ask("received", received, 60) == received
        gateway.advance(1)
    gateway.advance(SLOT_S - 5)
    assert gateway.next("health")["warnings"] == []
    assert gateway.stored() == {START_S: 1000, START_S + SLOT_S: 2000}

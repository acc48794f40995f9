"""The broker is absent, restarts, freezes or refuses. The daemon comes back by itself."""

import signal

from edgepv.config.mqtt import MqttConfig
from edgepv.core.times import SLOT_S, format_time
from edgepv.mqtt.broker import MAX_UNACKNOWLEDGED, Connection
from edgepv.outputs.payloads import OWN
from tests.support.broker import Broker, wait_until
from tests.support.daemon import Gateway, config_text


def issued(gateway):
    return {message.json["issued"] for message in gateway.ems.on("edgepv/roof/forecast")}


def test_a_broker_that_is_absent_at_the_start_gets_only_the_newest_forecast(make_gateway, broker):
    gateway = make_gateway()
    broker.stop()
    gateway.spawn()
    for _ in range(12):
        gateway.advance(SLOT_S)
    assert gateway.log.count("connection refused") == 1
    gateway.signal(signal.SIGSTOP)  # so that the subscriber is there first and misses nothing
    broker.start()
    gateway.listen()
    gateway.signal(signal.SIGCONT)
    assert gateway.next("health")["warnings"] == []
    assert issued(gateway) == {format_time(gateway.now_s)}


def test_a_restarted_broker_gets_every_topic_again_and_nothing_stale(gateway, broker):
    gateway.produce(1000, slots=2)
    broker.process.send_signal(signal.SIGSTOP)  # these are sent, and never acknowledged
    for _ in range(3):
        gateway.advance(SLOT_S, settle=False)
    broker.stop()
    wait_until(lambda: "MQTT broker" in gateway.log.rpartition("connected")[2])
    gateway.advance(SLOT_S)
    gateway.signal(signal.SIGSTOP)
    broker.start()
    gateway.listen()
    gateway.signal(signal.SIGCONT)
    gateway.next("health")
    assert issued(gateway) == {format_time(gateway.now_s)}
    topics = {message.topic.rpartition("/")[2] for message in gateway.ems.messages}
    assert topics == {"status", *OWN}
    gateway.produce(1234, slots=2)
    assert gateway.stop() == 0
    stored = list(gateway.stored().values())
    assert stored[:2] == [1000, 1000] and stored[-2:] == [1234, 1234]


def test_a_refused_password_is_named_and_tried_again(tmp_path):
    (tmp_path / "password").write_text("s3cret pass\n")
    login = 'username = "pv"\npassword_file = "password"'
    with (
        Broker({"pv": "another"}) as broker,
        Gateway(tmp_path, broker, config_text(broker, more=login)) as gateway,
    ):
        gateway.spawn()
        wait_until(lambda: "check username and password_file" in gateway.log)
        broker.stop()
        broker.users = {"pv": "s3cret pass"}
        broker.start()
        gateway.listen()
        assert gateway.ems.next("edgepv/roof/health").json["warnings"] == []
        assert "s3cret" not in gateway.log


def test_nothing_queues_without_bound_for_a_frozen_broker(broker):
    with Connection(MqttConfig(port=broker.port)) as connection:
        broker.process.send_signal(signal.SIGSTOP)
        taken = sum(connection.publish("a", b"x") for _ in range(1000))
        broker.process.send_signal(signal.SIGCONT)
        assert taken == MAX_UNACKNOWLEDGED
        assert connection.flush(60) and connection.publish("a", b"x")


def test_status_is_offline_after_a_clean_stop_and_after_a_crash(gateway):
    def says(word):
        return gateway.ems.next("edgepv/roof/status", lambda message: message.payload == word)

    assert gateway.stop() == 0
    says(b"offline")
    gateway.start()
    says(b"online")
    gateway.kill()
    says(b"offline")
    assert gateway.broker.client("edgepv/roof/#").next("edgepv/roof/status").payload == b"offline"


def test_a_topic_that_the_broker_s_acl_refuses_is_named(tmp_path):
    acl = tmp_path / "acl"
    allowed = {"status", "mark", *OWN} - {"forecast"}
    acl.write_text("topic read #\n" + "".join(f"topic edgepv/roof/{name}\n" for name in allowed))
    with (
        Broker(settings=f"acl_file {acl}") as broker,
        Gateway(tmp_path, broker, config_text(broker)) as gateway,
    ):
        gateway.start()
        (warning,) = gateway.next("health", lambda health: health["warnings"])["warnings"]
        assert warning["code"] == "broker_refuses"
        assert "edgepv/roof/forecast is refused (not authorized)" in warning["message"]
        acl.write_text("topic #\n")
        broker.process.send_signal(signal.SIGHUP)
        wait_until(lambda: gateway.advance(SLOT_S) or not gateway.latest("health")["warnings"])
        assert gateway.ems.on("edgepv/roof/forecast")


def test_two_daemons_with_one_site_name_say_so_and_do_not_flood(tmp_path, broker):
    with (
        Gateway(tmp_path / "one", broker, config_text(broker)) as one,
        Gateway(tmp_path / "other", broker, config_text(broker)) as other,
    ):
        one.start()
        other.spawn()
        (warning,) = one.next("health", lambda health: health["warnings"])["warnings"]
        assert warning["code"] == "broker_unsteady" and "another daemon" in warning["message"]
        assert len(one.ems.on("edgepv/roof/forecast")) < 20

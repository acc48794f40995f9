"""Mosquitto announces a Receive Maximum but forgives a client that passes it; this one counts."""

import select
import socket

import pytest

from edgepv.config.mqtt import MqttConfig
from edgepv.mqtt.broker import Connection
from tests.support.broker import DEADLINE_S, wait_until


def packet(peer):
    _, length = peer.recv(2, socket.MSG_WAITALL)  # all of these are short
    return peer.recv(length, socket.MSG_WAITALL)


@pytest.mark.parametrize("allowed", [1, 10])
def test_no_more_is_in_flight_than_the_broker_allows(allowed):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(DEADLINE_S)
        connection = Connection(MqttConfig(port=server.getsockname()[1]))
        connection.start()
        with server.accept()[0] as peer:
            packet(peer)
            peer.sendall(bytes([0x20, 6, 0, 0, 3, 0x21, 0, allowed]))
            wait_until(lambda: connection.connected)
            for _ in range(30):
                connection.publish("t", b"1")
            for _ in range(30 // allowed):
                numbers = [packet(peer)[3:5] for _ in range(allowed)]
                assert not select.select([peer], [], [], 0.02)[0]
                peer.sendall(b"".join(b"\x40\x02" + number for number in numbers))
            assert connection.flush(DEADLINE_S)
            connection.stop()

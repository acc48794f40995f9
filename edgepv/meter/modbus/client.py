"""Reading registers over Modbus TCP. It has no way to write one.

pymodbus would take the daemon past its memory limit. Tests compare this client with pymodbus.
"""

import select
import socket
import struct
import time
from typing import Self

from edgepv.core.errors import EdgepvError, InputError
from edgepv.meter.polling import NoAnswerError, unreached

PORT = 502
ANSWER_S = 4.0
SLOW_ANSWER_S = 15.0  # evcc allows Huawei's dongle this long
# Huawei's dongle drops what it is asked in the first second or two of a connection.
_WARM_UP_S = 2.5
_GLANCE_S = 1.0  # for an answer that is not needed
_READ_HOLDING, _READ_INPUT, _EXCEPTION = 3, 4, 0x80
REQUEST_REGISTERS = 120  # the protocol allows 125
_HEADER = struct.Struct(">HHHB")  # transaction, protocol, length, unit
_LONGEST_PDU = 253
_ILLEGAL = (1, 2, 3)  # function, address, value
_FAILURE, _BUSY = 4, (5, 6)


class NoRegisterError(InputError):
    """The unit is there, and has no such register."""


class NoUnitError(NoAnswerError):
    """The host is there, and the unit does not answer."""


class FailureError(NoUnitError):
    """A device failure, by which some hosts mean a wrong unit, and others a wrong register."""


class ClosedError(NoAnswerError):
    """The host hung up, as some do on a second client, and others on a wrong unit."""


class Modbus:
    """A client that is connected only within `with`, since many inverters allow one at a time."""

    def __init__(self, host: str, port: int, slow: bool = False) -> None:
        self.host, self.port, self._slow = host, port, slow
        self._is_new = False  # nothing has been asked over this connection yet
        self._needs_warm_up = False
        self._repeated: int | None = None  # the last transaction, if it was sent twice
        self._socket: socket.socket | None = None
        self._transaction = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None

    def connect(self) -> socket.socket:
        if self._socket is None:
            try:
                self._socket = socket.create_connection((self.host, self.port), ANSWER_S)
            except (OSError, UnicodeError) as error:
                cure = "check the port, that Modbus TCP is on, and that no other client holds it"
                raise unreached(error, self.port, cure) from None
            self._is_new = True
            if self._needs_warm_up:
                time.sleep(_WARM_UP_S)
        return self._socket

    def read(self, unit: int, address: int, count: int, inputs: bool = False) -> bytes:
        """Read holding registers, or input registers. Each is two bytes, the high one first."""
        end = address + count
        if end > 0x10000:
            raise NoRegisterError(f"there is no register {end - 1}")
        function = _READ_INPUT if inputs else _READ_HOLDING
        return b"".join(
            self._request(unit, function, start, min(REQUEST_REGISTERS, end - start))
            for start in range(address, end, REQUEST_REGISTERS)
        )

    def answers(self, unit: int = 1) -> bool:
        """Whether the host answers in Modbus, even with an error.

        A web server would stay silent.
        """
        try:
            self._exchange(unit, struct.pack(">BHH", _READ_HOLDING, 40000, 2), _GLANCE_S)
        except (OSError, EdgepvError):
            return False
        return True

    def _request(self, unit: int, function: int, address: int, count: int) -> bytes:
        most_s = SLOW_ANSWER_S if self._slow else ANSWER_S
        try:
            reply = self._exchange(unit, struct.pack(">BHH", function, address, count), most_s)
        except OSError as error:
            self.close()  # a late answer must not be taken for the next one
            if isinstance(error, TimeoutError):
                raise NoUnitError(f"unit {unit} does not answer; check unit_id") from None
            raise ClosedError(
                "it closed the connection; another client may hold its only connection, or else "
                "check unit_id"
            ) from None
        if reply[0] == function | _EXCEPTION:
            if reply[1] in _ILLEGAL:
                raise NoRegisterError(f"unit {unit} has no register {address}")
            if reply[1] in _BUSY:
                raise NoAnswerError("it is busy")
            kind = FailureError if reply[1] == _FAILURE else NoUnitError
            raise kind(f"unit {unit} does not answer (exception {reply[1]}); check unit_id")
        if reply[0] != function or not reply[1] == len(reply) - 2 == 2 * count:
            raise self._not_modbus()
        return reply[2:]

    def _exchange(self, unit: int, request: bytes, most_s: float) -> bytes:
        self._transaction = (self._transaction + 1) % 0x10000
        frame = _HEADER.pack(self._transaction, 0, len(request) + 1, unit) + request
        connection = self.connect()
        connection.sendall(frame)
        until_s = time.monotonic() + most_s
        may_be_dropped, self._is_new = self._is_new and most_s > _WARM_UP_S, False
        is_repeated = may_be_dropped and not select.select([connection], [], [], _WARM_UP_S)[0]
        if is_repeated:
            connection.sendall(frame)
        transaction, reply = self._reply(until_s)
        if transaction == self._repeated:  # a slow device has answered that request twice
            transaction, reply = self._reply(until_s)
        if transaction != self._transaction:
            raise self._not_modbus()
        self._repeated = transaction if is_repeated else None
        self._needs_warm_up |= is_repeated
        return reply

    def _reply(self, until_s: float) -> tuple[int, bytes]:
        transaction, protocol, length, _ = _HEADER.unpack(self._receive(_HEADER.size, until_s))
        if protocol or not 2 <= length - 1 <= _LONGEST_PDU:
            raise self._not_modbus()
        return transaction, self._receive(length - 1, until_s)

    def _receive(self, size: int, until_s: float) -> bytes:
        connection, data = self.connect(), b""
        while len(data) < size:
            connection.settimeout(max(until_s - time.monotonic(), 0.001))
            if not (more := connection.recv(size - len(data))):
                raise ConnectionError
            data += more
        return data

    def _not_modbus(self) -> InputError:
        self.close()
        return InputError(f"what answers on port {self.port} is not Modbus TCP; check the port")

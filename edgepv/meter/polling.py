"""Asking a device for its values, on a thread of its own so that a slow one delays nothing."""

import logging
import socket
import ssl
import threading
from collections.abc import Mapping
from typing import Protocol

from edgepv.config.meter_kinds import PolledMeter
from edgepv.core.errors import EdgepvError, InputError
from edgepv.meter.feed import Feed

log = logging.getLogger(__name__)

# A value outlasts this many failed polls: the EMS may have had the device's one connection.
_FORGIVEN_FAILURES = 3
# The pause between polls is multiplied by these for a device that sleeps and for one that answers
# wrongly, up to a limit.
_ASLEEP_SLOWER, _REFUSED_SLOWER, _LONGEST_PAUSE_S = 4, 20, 600

# Tables that name one host take turns, also across a reload.
_turns: dict[str, threading.Lock] = {}
_TURN_WAIT_S = 0.2

# A device's values by what they measure, in edgepv's units and signs. A text says why the device
# has no such value.
Values = Mapping[str, float | str]


class NoAnswerError(EdgepvError):
    """The device is asleep, busy or elsewhere. One that answers wrongly raises `InputError`."""


class RefusedError(NoAnswerError):
    """Something at the address is awake, and turns the connection down."""


class Reader(Protocol):
    """Reads one device. It is made, with no request, from its table and the values wanted."""

    device: str | None  # what it turned out to be, once that is known

    def read(self) -> Values: ...


class Polling:
    def __init__(self, meter: PolledMeter, reader: Reader, feed: Feed) -> None:
        self._reader, self._feed, self._every_s = reader, feed, meter.poll_s
        self._turn = _turns.setdefault(meter.address.host, threading.Lock())
        self._forgiven = 0  # failures that the last value may still outlast
        self._stopping = threading.Event()

    def start(self) -> None:
        threading.Thread(target=self._run, name="meter", daemon=True).start()

    def stop(self) -> None:
        self._stopping.set()

    def poll(self) -> float:
        """Poll the device once, and return the seconds until the next poll."""
        while not self._turn.acquire(timeout=_TURN_WAIT_S):
            if self._stopping.is_set():  # otherwise reloads would queue behind a hanging device
                return 0
        try:
            values = self._reader.read()
        except (NoAnswerError, InputError) as error:
            if self._forgiven:
                self._forgiven -= 1
                return self._every_s
            lasting = isinstance(error, InputError)
            self._feed.fail(str(error), lasting, refused=isinstance(error, RefusedError))
            slower = _REFUSED_SLOWER if lasting else _ASLEEP_SLOWER
            return max(self._every_s, min(slower * self._every_s, _LONGEST_PAUSE_S))
        finally:
            self._turn.release()
        self._forgiven = _FORGIVEN_FAILURES
        self._feed.supply(values)
        return self._every_s

    def _run(self) -> None:
        pause_s = 0.0
        while not self._stopping.wait(pause_s):
            try:
                pause_s = self.poll()
            except Exception:
                log.exception("a meter's reply could not be read")
                self._feed.fail("its reply could not be read; see the log", lasting=True)
                pause_s = _LONGEST_PAUSE_S


def unreached(error: OSError | UnicodeError, port: int, cure: str) -> EdgepvError:
    """Return an error that says why the connection failed.

    `cure` is the advice for a host that is there, but refuses the connection.
    """
    if isinstance(error, ssl.SSLCertVerificationError):
        return InputError(
            f"its certificate is refused ({error.verify_message}); if the certificate is "
            "self-signed, set verify_tls = false"
        )
    if isinstance(error, ssl.SSLError):
        return RefusedError(f"port {port} does not speak TLS; check the port, or write http://")
    if isinstance(error, socket.gaierror | UnicodeError):
        return NoAnswerError("the host name is unknown; check the address")
    if isinstance(error, ConnectionRefusedError):
        return RefusedError(f"port {port} refuses the connection; {cure}")
    return NoAnswerError("nothing answers at this address; check it, and that the device is on")

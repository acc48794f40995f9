"""What the daemon's loop sleeps on."""

import select
import socket
from contextlib import suppress


class Bell:
    """A socket, not an Event: it is safe in a signal handler, and a signal itself can ring it."""

    def __init__(self) -> None:
        self._ear, self._clapper = socket.socketpair()
        self._ear.setblocking(False)
        self._clapper.setblocking(False)

    def fileno(self) -> int:
        """For `signal.set_wakeup_fd`."""
        return self._clapper.fileno()

    def ring(self) -> None:
        with suppress(OSError):  # it is ringing already
            self._clapper.send(b".")

    def wait(self, timeout_s: float) -> None:
        if select.select([self._ear], [], [], timeout_s)[0]:
            self._ear.recv(4096)

"""What the daemon's loop sleeps on."""

import select
import socket
from contextlib import suppress


class Wakeup:
    """Wakes the loop.

    Unlike an Event, a socket is safe in a signal handler, and a signal can set it.
    """

    def __init__(self) -> None:
        self._reader, self._writer = socket.socketpair()
        self._reader.setblocking(False)
        self._writer.setblocking(False)

    def fileno(self) -> int:
        """Return the file descriptor for `signal.set_wakeup_fd`."""
        return self._writer.fileno()

    def set(self) -> None:
        with suppress(OSError):  # it is set already
            self._writer.send(b".")

    def wait(self, timeout_s: float) -> None:
        if select.select([self._reader], [], [], timeout_s)[0]:
            self._reader.recv(4096)

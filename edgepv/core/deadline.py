"""A time limit on a whole network exchange.

A socket's own timeout limits only each pause, so it never stops a peer that sends very slowly.
"""

import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress


@contextmanager
def deadline(limit_s: float, when_late: Callable[[], None]) -> Iterator[None]:
    """Call `when_late` from another thread if the block has not ended after `limit_s`."""
    timer = threading.Timer(limit_s, when_late)
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def cut(sock: socket.socket | None) -> None:
    """Shut the socket down, which wakes any thread that is waiting to read from it."""
    if isinstance(sock, socket.socket):
        with suppress(OSError):
            socket.socket.shutdown(sock, socket.SHUT_RDWR)  # skips TLS, which the reader is using

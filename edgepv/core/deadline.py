"""A limit on a whole exchange. A socket's timeout bounds each pause, so a trickle never ends."""

import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress


@contextmanager
def deadline(limit_s: float, when_late: Callable[[], None]) -> Iterator[None]:
    """Another thread calls `when_late` if the block has not ended by then."""
    timer = threading.Timer(limit_s, when_late)
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def cut(sock: socket.socket | None) -> None:
    """Wakes a thread that waits for its data."""
    if isinstance(sock, socket.socket):
        with suppress(OSError):
            socket.socket.shutdown(sock, socket.SHUT_RDWR)  # beneath TLS, which is in use

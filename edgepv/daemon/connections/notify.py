"""Telling systemd how the daemon is doing, as sd_notify(3) describes."""

import math
import os
import socket
import time
from contextlib import suppress


class Notifier:
    """Does nothing when systemd did not start the process."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        timeout_us = os.environ.get("WATCHDOG_USEC", "")
        is_mine = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        watched = is_mine and timeout_us.isdecimal() and int(timeout_us) > 0
        self.feed_every_s = int(timeout_us) / 4e6 if watched else math.inf
        self._fed_s = time.monotonic()

    def send(self, *lines: str) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.setblocking(False)
                channel.sendto("\n".join(lines).encode(), self._address)

    def reloading(self) -> None:
        self.send("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def feed_watchdog(self) -> None:
        if time.monotonic() - self._fed_s >= self.feed_every_s:
            self._fed_s = time.monotonic()
            self.send("WATCHDOG=1")

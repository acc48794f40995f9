"""Starting the updater when a nudge, a message on the `update` topic, says to look for updates.

A nudge carries no authority, and its payload is never read.
"""

import logging
import math
from pathlib import Path

log = logging.getLogger(__name__)

FILE_NAME = "update.nudge"  # edgepv-update.path watches it
MIN_INTERVAL_S = 600


class Nudge:
    def __init__(self, state: Path) -> None:
        self._path = state / FILE_NAME
        self._passed_s = -math.inf
        self._waiting = False

    def hear(self) -> None:
        self._waiting = True

    def tend(self, steady_s: float) -> None:
        """Pass a waiting nudge on to the updater, at most once in MIN_INTERVAL_S."""
        if self._waiting and steady_s - self._passed_s >= MIN_INTERVAL_S:
            self._waiting, self._passed_s = False, steady_s
            try:
                self._path.write_bytes(b"")
            except OSError as error:
                log.warning("cannot start the updater: %s: %s", self._path, error.strerror)

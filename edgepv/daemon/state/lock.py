"""Allowing one daemon in each state directory.

The lock is on the directory itself, so there is no lock file that could go stale.
"""

import logging
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from edgepv.core.errors import EdgepvError, InputError
from edgepv.disk.folders import claimed

log = logging.getLogger(__name__)

# This file is in the state directory while `edgepv restore` moves things into their places.
RESTORING_NAME = "restore.unfinished"
_TRIES = 10


@contextmanager
def sole_daemon(state: Path) -> Iterator[None]:
    with ExitStack() as stack:
        for tries_left in reversed(range(_TRIES)):
            try:
                stack.enter_context(claimed(state))
            except EdgepvError:
                if tries_left:  # `is_running` holds the lock for an instant
                    time.sleep(0.1)
                    continue
                raise EdgepvError(
                    f"{state}: another edgepv daemon is running on this state directory; "
                    "stop it, or give this one its own with --state"
                ) from None
            except (FileExistsError, NotADirectoryError):
                raise InputError(f"{state}: --state must be a directory") from None
            except OSError as error:
                log.warning(
                    "%s: %s; the daemon keeps its data in memory only", state, error.strerror
                )
            break
        if os.access(state / RESTORING_NAME, os.F_OK):
            raise EdgepvError(f"{state}: `edgepv restore` was cut short here; run it again")
        yield


def is_running(state: Path) -> bool:
    if not state.is_dir():
        return False
    try:
        with claimed(state):
            return False
    except EdgepvError:
        return True

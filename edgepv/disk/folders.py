"""Folders that more than one process, or more than one user, writes to."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from edgepv.core.errors import EdgepvError


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Make `folder` and be the only writer in it. The claim ends with the process at the latest."""
    folder.mkdir(parents=True, exist_ok=True)
    if os.name != "posix":
        yield
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise EdgepvError(f"{folder}: another command is at work here; try again") from None
        yield
    finally:
        os.close(handle)


@contextmanager
def for_owner_of(state: Path, *names: str) -> Iterator[None]:
    """Give what root writes into the folders `names` to the user whom the daemon runs as."""
    try:
        yield
    finally:
        if os.name == "posix" and os.geteuid() == 0 and state.is_dir() and state.stat().st_uid:
            owner = state.stat()
            for name in names:
                if (state / name).is_dir():
                    _give(state / name, owner.st_uid, owner.st_gid)


def _give(folder: Path, user: int, group: int) -> None:
    # By handle and without following links: the folder's owner may have planted one.
    for _, _, files, handle in os.fwalk(folder):
        os.chown(handle, user, group)
        for name in files:
            os.chown(name, user, group, dir_fd=handle, follow_symlinks=False)

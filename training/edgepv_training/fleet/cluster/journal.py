"""The results of finished jobs on disk, so that an interrupted run can resume."""

import hashlib
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from edgepv.core.version import __version__
from edgepv.disk.files import write_atomically
from edgepv_training.fleet.cluster import plain


class Journal:
    """Stores each job's result. `plain` must support it, and `classes` lists its dataclasses.

    A result is stored under a hash of its job's whole input and of edgepv's version. So a run with
    other data or flags never gets a stale result.
    """

    def __init__(self, folder: Path, classes: Iterable[type] = ()) -> None:
        self._folder = folder
        self._classes = tuple(classes)

    def key(self, function: Callable[..., object], job: object) -> str:
        digest = hashlib.blake2b(digest_size=16)
        _absorb((__version__, function.__module__, function.__qualname__, job), digest.update)
        return digest.hexdigest()

    def recall(self, key: str) -> tuple[Any] | None:
        """Return the stored result in a tuple, since it may be None; or None if missing or
        damaged."""
        with suppress(FileNotFoundError, ValueError):
            return (plain.load((self._folder / f"{key}.job").read_bytes(), self._classes),)
        return None

    def keep(self, key: str, result: object) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        write_atomically(self._folder / f"{key}.job", plain.dump(result))

    def clear(self) -> None:
        """Delete the stored results. Call this once the run's output is written."""
        for path in [*self._folder.glob("*.job"), *self._folder.glob(".*.job.part")]:
            path.unlink()
        with suppress(OSError):
            self._folder.rmdir()


def _absorb(value: object, update: Callable[[bytes], None]) -> None:
    if isinstance(value, np.ndarray):
        update(f"{value.dtype.str}{value.shape}".encode())
        update(value.tobytes())
    elif isinstance(value, bytes):
        update(b"%d:" % len(value))
        update(value)
    elif is_dataclass(value):
        _absorb([type(value).__name__, *(getattr(value, f.name) for f in fields(value))], update)
    elif isinstance(value, Mapping):
        _absorb(list(value.items()), update)
    elif isinstance(value, tuple | list):
        update(b"[%d" % len(value))
        for item in value:
            _absorb(item, update)
    else:
        update(f"{value.item() if isinstance(value, np.generic) else value!r},".encode())

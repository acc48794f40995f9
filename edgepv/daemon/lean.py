"""Imported first by `edgepv run`: it makes the resident process some 4 MiB smaller."""

import ctypes
import importlib
import sys
import warnings
from contextlib import suppress

_M_MMAP_THRESHOLD, _M_ARENA_MAX = -3, -8
_DETECTORS = ("chardet", "charset_normalizer")


def tune_allocator() -> None:
    """glibc would keep a heap for each thread, and hold on to large arrays once they are freed."""
    if sys.platform == "linux":
        with suppress(AttributeError):  # another C library
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_M_ARENA_MAX, 1)
            mallopt(_M_MMAP_THRESHOLD, 64 * 1024)


def _import_requests_alone() -> None:
    """Without the tables with which it guesses a text's encoding. We take replies as bytes."""
    hidden = [name for name in _DETECTORS if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        with warnings.catch_warnings(action="ignore"):
            importlib.import_module("requests")
    finally:
        for name in hidden:
            del sys.modules[name]


_import_requests_alone()

"""Keeping the resident process small. `edgepv run` imports this first."""

import ctypes
import importlib
import sys
import warnings
from contextlib import suppress

_LIBC = ctypes.CDLL(None) if sys.platform == "linux" else None
_M_MMAP_THRESHOLD, _M_ARENA_MAX = -3, -8
_DETECTORS = ("chardet", "charset_normalizer")


def tune_allocator() -> None:
    """glibc would keep a heap for each thread, and hold on to large arrays once they are freed."""
    _call_glibc("mallopt", _M_ARENA_MAX, 1)
    _call_glibc("mallopt", _M_MMAP_THRESHOLD, 64 * 1024)


def trim_heap() -> None:
    """glibc would keep the free pages inside its heap, which fragments over the months."""
    _call_glibc("malloc_trim", 0)


def _call_glibc(name: str, *arguments: int) -> None:
    with suppress(AttributeError):  # another C library
        getattr(_LIBC, name)(*arguments)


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

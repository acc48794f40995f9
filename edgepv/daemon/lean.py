"""Keeping the resident process small. `edgepv run` imports this first."""

import ctypes
import importlib
import sys
import warnings
from contextlib import suppress
from types import ModuleType

import numpy as np

_LIBC = ctypes.CDLL(None) if sys.platform == "linux" else None
_M_MMAP_THRESHOLD, _M_ARENA_MAX = -3, -8
_DETECTORS = ("chardet", "charset_normalizer")


def tune_allocator() -> None:
    """Stop glibc from keeping a heap for each thread, and from holding on to freed large arrays."""
    _call_glibc("mallopt", _M_ARENA_MAX, 1)
    _call_glibc("mallopt", _M_MMAP_THRESHOLD, 64 * 1024)


def trim_heap() -> None:
    """Give the heap's free pages back to the system, since the heap fragments over the months."""
    _call_glibc("malloc_trim", 0)


def _call_glibc(name: str, *arguments: int) -> None:
    with suppress(AttributeError):  # another C library
        getattr(_LIBC, name)(*arguments)


def hide_text_detectors() -> None:
    """Keep requests from loading its detectors of text encodings, since replies are read as bytes.

    A meter with a web server, or an output with a `url`, makes the daemon import requests.
    """
    for name in _DETECTORS:
        sys.modules.setdefault(name, None)  # type: ignore[arg-type]
    warnings.filterwarnings("ignore", "Unable to find acceptable character detection")


def _put_off_masked_arrays() -> None:
    """Put off loading `numpy.ma`, which takes 1.3 MiB, until it is really needed.

    `np.unique` and `np.median` load that module only to ask whether an array is masked. No array
    can be masked while the module is not loaded, so a stand-in answers no. Any other use of the
    stand-in loads the real module, which then takes its place.
    """
    if "numpy.ma" not in sys.modules:
        stand_in = ModuleType("numpy.ma")
        vars(stand_in).update(
            is_masked=lambda _: False,
            isMaskedArray=lambda _: False,
            __getattr__=lambda name: getattr(importlib.import_module("numpy.ma"), name),
        )
        vars(np)["ma"] = stand_in


_put_off_masked_arrays()

"""A wall clock that always starts at the same time, for code that reads the system's clock.

Tests ask for it with the fixture `fixed_clock`. It runs at the normal speed, and every Python that
the test starts follows it too, Home Assistant and EMHASS included.
"""

import os
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
import time_machine

from edgepv.core.times import parse_time

# Early afternoon in Amsterdam. No quarter of an hour ends while a test runs.
NOW_S = parse_time("2026-06-10T11:15Z")
_STARTUP = str(Path(__file__).with_name("python_startup"))
_OFFSET = "EDGEPV_TEST_CLOCK_OFFSET_S"


@contextmanager
def clock_started_at(start_s):
    offset_s = start_s - time.time() + float(os.environ.get(_OFFSET, "0"))
    with time_machine.travel(start_s), pytest.MonkeyPatch.context() as patch:
        time.time()  # the clock starts to run when it is first read
        patch.setenv(_OFFSET, str(offset_s))
        patch.setenv("PYTHONPATH", _STARTUP, prepend=os.pathsep)
        patch.syspath_prepend(_STARTUP)  # edgepv gives its own children sys.path as PYTHONPATH
        yield

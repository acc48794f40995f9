"""Each operation that writes state is stopped at random writes, and the daemon is restarted.

Nothing that was stored may be missing, and what was promised happens or is reported as failed.
EDGEPV_INTERRUPTIONS sets the tries for each operation. Updates have such a test of their own.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import pytest

from tests.support import disks

pytestmark = pytest.mark.slow

TRIES = int(os.environ.get("EDGEPV_INTERRUPTIONS", "2"))


@pytest.mark.parametrize("fault", ["kill", "full"])
def test_nothing_is_lost_wherever_an_operation_is_stopped(fault, broker, tmp_path):
    if not shutil.which("strace") or subprocess.run(["strace", "-o/dev/null", "true"]).returncode:
        pytest.skip("needs strace, and the right to use it")
    with disks.small_disk(tmp_path / "disk") if fault == "full" else nullcontext(tmp_path) as disk:
        module = [sys.executable, "-m", "tests.support.interrupted_operations"]
        done = subprocess.run(
            [*module, fault, disk, broker.toml, str(TRIES)],
            capture_output=True, text=True, cwd=Path(__file__).parents[2],
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
        )  # fmt: skip
    assert done.returncode == 0, done.stderr
    tries = [json.loads(line) for line in done.stdout.splitlines()]
    assert [each for each in tries if each["problems"]] == []
    stopped = [each for each in tries if each["status"] == (-signal.SIGKILL, 1)[fault == "full"]]
    assert len(stopped) >= len(tries) * (0.9 if fault == "kill" else 0.2) > 0

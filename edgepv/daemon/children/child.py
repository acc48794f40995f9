"""Running a job that needs pvlib in a process that ends, so that the daemon stays small."""

import json
import os
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

from edgepv.core.errors import EdgepvError
from edgepv.core.site import Site, site_to_json


class Child:
    """`jobs.py` is the other end."""

    def __init__(self, name: str, site: Site, limit_s: float, **arguments: object) -> None:
        self._job = json.dumps({"name": name, "site": site_to_json(site), **arguments}).encode()
        self._limit_s = limit_s
        self._output, self._failure = b"", ""
        self._process = start_module("edgepv.daemon.children.jobs")
        self._thread = threading.Thread(target=self._collect, name="child", daemon=True)
        self._thread.start()

    def done(self, wait_s: float = 0) -> bool:
        self._thread.join(wait_s)
        return not self._thread.is_alive()

    def result(self) -> bytes:
        if self._failure:
            raise EdgepvError(self._failure)
        return self._output

    def cancel(self) -> None:
        self._process.kill()
        self._thread.join(5)

    def _collect(self) -> None:
        try:
            self._output, errors = self._process.communicate(self._job, self._limit_s)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.communicate()
            self._failure = f"it took more than {self._limit_s:.0f} s"
            return
        if (status := self._process.returncode) < 0:
            self._failure = f"it was ended by signal {-status}; is memory short?"
        elif status:
            self._failure = (
                errors.decode(errors="replace").strip().rpartition("\n")[2] or "it failed"
            )


def start_module(
    module: str, *arguments: str, stderr: int = subprocess.PIPE
) -> subprocess.Popen[bytes]:
    """`python -m`, with pipes, on this process's own libraries."""
    try:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", module, *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=stderr,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,  # signals from the terminal are the daemon's to handle
        )
    except OSError as error:
        raise EdgepvError(f"cannot start {sys.executable}: {error.strerror}") from None
    # When memory runs out, Linux ends the largest process, which may be the daemon itself.
    with suppress(OSError):
        Path(f"/proc/{process.pid}/oom_score_adj").write_text("1000")
    return process

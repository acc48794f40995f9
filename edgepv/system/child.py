"""The one way to run a child process. It serves jobs that are large, slow or may crash."""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

from edgepv.core.deadline import deadline
from edgepv.core.errors import EdgepvError


class Child:
    """Starts `python -m MODULE ARGUMENTS` at once, with this process's own libraries.

    With `on_line`, the child gets no input, and another thread hands over each line that it prints.
    With `as_owner_of`, a child of root has only the rights of that folder's owner.
    """

    def __init__(
        self,
        module: str,
        *arguments: str,
        stdin: bytes = b"",
        limit_s: float | None = None,
        on_line: Callable[[str], None] | None = None,
        as_owner_of: Path | None = None,
    ) -> None:
        self._stdin, self._limit_s, self._on_line = stdin, limit_s, on_line
        self._output, self._last_words, self._was_late = b"", "", False
        user = _owner(as_owner_of) if as_owner_of else {}
        try:
            self._process: subprocess.Popen[bytes] = subprocess.Popen(
                # -P: no module of the working directory can stand in for one of ours.
                [sys.executable, "-P", "-m", module, *arguments],
                stdin=subprocess.DEVNULL if on_line else subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT if on_line else subprocess.PIPE,
                env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
                start_new_session=True,  # signals from the terminal are the parent's to handle
                **user,
            )
        except OSError as error:
            if user and isinstance(error, PermissionError):
                message = f"the owner of {as_owner_of} may not run {sys.executable}"
                raise EdgepvError(message) from None
            raise EdgepvError(f"cannot start {sys.executable}: {error.strerror}") from None
        # When memory runs out, Linux ends the largest process, which may be the daemon itself.
        with suppress(OSError):
            Path(f"/proc/{self._process.pid}/oom_score_adj").write_text("1000")
        self._thread = threading.Thread(target=self._collect, name="child", daemon=True)
        self._thread.start()

    def done(self, wait_s: float = 0) -> bool:
        self._thread.join(wait_s)
        return not self._thread.is_alive()

    def result(self) -> bytes:
        """Waits for the child, and returns its output. If it failed, raises with the cause."""
        try:
            self._thread.join()
        except KeyboardInterrupt:
            self.cancel()
            raise
        status = self._process.returncode
        if not status:
            return self._output
        if self._was_late:
            raise EdgepvError(f"it did not end within {self._limit_s:g} s")
        if status == -signal.SIGKILL:
            raise EdgepvError("it was killed; is memory short?")
        if status < 0:
            raise EdgepvError(f"it crashed ({signal.strsignal(-status)})")
        raise EdgepvError(self._last_words or "it failed")

    def cancel(self) -> None:
        self._process.kill()
        self._thread.join(5)

    def _collect(self) -> None:
        limit = deadline(self._limit_s, self._end_late) if self._limit_s else nullcontext()
        with limit, self._process as process:
            if self._on_line:
                for line in process.stdout or ():
                    self._last_words = line.decode(errors="replace").strip()
                    self._on_line(self._last_words)
            else:
                self._output, errors = process.communicate(self._stdin)
                self._last_words = errors.decode(errors="replace").strip().rpartition("\n")[2]

    def _end_late(self) -> None:
        self._was_late = True
        self._process.kill()


def _owner(folder: Path) -> dict[str, Any]:
    """Returns the arguments with which root starts a process as the folder's owner."""
    if os.name != "posix" or os.geteuid() or not folder.is_dir():
        return {}
    owner = folder.stat()
    return {"user": owner.st_uid, "group": owner.st_gid, "extra_groups": []} if owner.st_uid else {}

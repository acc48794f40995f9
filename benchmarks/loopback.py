"""A real Dask scheduler and its workers on 127.0.0.1, started as an operator would start them."""

import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Self

from distributed import Client

_DEADLINE_S = 180
_LOCAL = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class Loopback:
    """Use it in a `with`. Workers have no nanny, so one that is killed stays dead."""

    def __init__(self, folder: Path, workers: int = 2) -> None:
        self._folder, self._wanted = folder, workers
        self._started: list[subprocess.Popen[bytes]] = []
        self.workers: list[subprocess.Popen[bytes]] = []

    def __enter__(self) -> Self:
        file = self._folder / "scheduler.json"
        try:
            self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", str(file))
            self.address = _address(file)
            self.add_workers(self._wanted)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._started:
            process.kill()
            process.wait()

    def add_workers(self, count: int) -> None:
        self.workers = [worker for worker in self.workers if worker.poll() is None]
        flags = ("--nthreads", "1", "--no-nanny", "--local-directory", str(self._folder))
        self.workers += [self._start("worker", self.address, *flags) for _ in range(count)]
        with Client(self.address, timeout=_DEADLINE_S, set_as_default=False) as client:  # type: ignore[no-untyped-call]
            client.wait_for_workers(len(self.workers), _DEADLINE_S)

    def _start(self, *words: str) -> subprocess.Popen[bytes]:
        with (self._folder / "dask.log").open("a") as log:
            command = [sys.executable, "-m", "dask", *words, *_LOCAL]
            root = Path(__file__).parents[1]
            # The profiler's samples would pile up in each process.
            env = os.environ | {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"}
            self._started.append(
                subprocess.Popen(command, stdout=log, stderr=log, cwd=root, env=env)
            )
        return self._started[-1]


def _address(file: Path) -> str:
    end_s = time.monotonic() + _DEADLINE_S
    while time.monotonic() < end_s:
        with suppress(FileNotFoundError, ValueError):
            return str(json.loads(file.read_text())["address"])
        time.sleep(0.1)
    raise TimeoutError(f"the scheduler did not start; see {file.with_name('dask.log')}")

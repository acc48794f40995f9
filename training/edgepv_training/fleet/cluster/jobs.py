"""Running many jobs on Dask, with the same results wherever they run."""

import argparse
import logging
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, Generic, Self, TypeVar

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from threadpoolctl import threadpool_limits

from edgepv.core.errors import EdgepvError, InputError
from edgepv.core.version import __version__
from edgepv_training.fleet.cluster.journal import Journal

J = TypeVar("J")
R = TypeVar("R")

_MAX_WORKERS = 512
# Jobs are made only this far ahead, so that memory does not grow with their number.
_AHEAD_PER_WORKER = 4
_CONNECT_S = 20
_ALONE_S = 600
_GLANCE_S = 2


@dataclass(frozen=True)
class Failed:
    """The result of a job that raised an exception, or that killed its workers."""

    reason: str


@dataclass(frozen=True)
class _Ready(Generic[R]):
    result: R | Failed


class _Sealed(Generic[J]):
    """Hides a job from Dask, which would slowly search lists and dataclasses for its own keys."""

    def __init__(self, job: J) -> None:
        self.job = job
        self.version = __version__


def add_cluster_arguments(parser: argparse.ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on this Dask cluster, such as tcp://head:8786"
    )
    where.add_argument(
        "--workers",
        type=int,
        metavar="N",
        help="local processes (default: one for each core; 1 runs in this process)",
    )


class Cluster:
    """Runs jobs, inside a `with`. Workers are started or joined only once there is work."""

    def __init__(
        self,
        scheduler: str | None = None,
        workers: int | None = None,
        journal: Journal | None = None,
    ) -> None:
        if workers is not None and not 1 <= workers <= _MAX_WORKERS:
            raise InputError(f"--workers must be from 1 to {_MAX_WORKERS}")
        self._scheduler = scheduler
        self._workers = workers or _cores()
        self._journal = journal
        self._client: Any = None
        self._open = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._open.close()

    def map(
        self, function: Callable[[J], R], jobs: Iterable[J], count: int, label: str
    ) -> Iterator[R | Failed]:
        """Yield `function(job)` for each of `count` jobs, in order. Pass a generator to save
        memory.

        With a journal, a job that was finished before with the same input is not run again.
        """
        here = self._scheduler is None and (self._workers == 1 or count == 1)
        waiting: deque[tuple[str, Any]] = deque()
        with _Meter(label, count) as meter:
            for job in jobs:
                key = self._journal.key(function, job) if self._journal else ""
                if self._journal and (kept := self._journal.recall(key)):
                    meter.resumed += 1
                    waiting.append(("", _Ready(kept[0])))
                elif here:
                    waiting.append((key, _Ready(_attempt(function, _Sealed(job)))))
                else:
                    future = self._connect().submit(_attempt, function, _Sealed(job), pure=False)
                    waiting.append((key, future))
                while waiting and (
                    isinstance(waiting[0][1], _Ready)
                    or len(waiting) >= _AHEAD_PER_WORKER * self._workers
                ):
                    yield self._collect(*waiting.popleft(), meter)
            while waiting:
                yield self._collect(*waiting.popleft(), meter)

    def _collect(self, key: str, pending: Any, meter: "_Meter") -> Any:
        result = pending.result if isinstance(pending, _Ready) else self._wait(pending)
        if self._journal and key and not isinstance(result, Failed):
            self._journal.keep(key, result)
        meter.advance()
        return result

    def _wait(self, future: Any) -> Any:
        """Wait for a job's result. If its worker dies, the scheduler gives the job to another."""
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        alone_s = 0
        while alone_s < _ALONE_S:
            try:
                try:
                    return future.result(timeout=_GLANCE_S)
                except TimeoutError:
                    alone_s = 0 if self._count_workers() else alone_s + _GLANCE_S
                    if alone_s == 5 * _GLANCE_S:
                        logging.warning("the scheduler has no workers; waiting for one to join")
            except KilledWorker:
                return Failed("every worker that took it died; it may need more memory")
            except (CancelledError, OSError):
                raise EdgepvError("lost the scheduler; run the same command to resume") from None
        raise EdgepvError("the scheduler has no workers; start some and run the command again")

    def _count_workers(self) -> int:
        threads: int = sum(self._client.nthreads().values())
        self._workers = max(threads, 1)
        return threads

    def _connect(self) -> Any:
        if self._client is None:
            import dask
            from distributed import Client

            logging.getLogger("distributed").setLevel(logging.CRITICAL)
            # A job carries its own data, and the profiler's samples would pile up in each worker.
            settings = {
                "distributed.admin.large-graph-warning-threshold": "1TB",
                "distributed.worker.profile.enabled": False,
            }
            self._open.enter_context(dask.config.set(settings))
            address = self._scheduler or self._open.enter_context(_local_cluster(self._workers))
            try:
                client = Client(address, timeout=_CONNECT_S, set_as_default=False)  # type: ignore[no-untyped-call]
            except (ValueError, TypeError) as error:
                raise InputError(f"--scheduler: {error}; write it as tcp://head:8786") from None
            except OSError:
                raise EdgepvError(
                    f"no Dask scheduler answers at {self._scheduler}; start one with "
                    "`dask scheduler`, or leave --scheduler out to run on this machine"
                ) from None
            self._client = self._open.enter_context(client)
            self._count_workers()
        return self._client


def _local_cluster(workers: int) -> Any:
    from distributed import LocalCluster

    return LocalCluster(  # type: ignore[no-untyped-call]
        n_workers=workers,
        threads_per_worker=1,  # TensorFlow's seed and session are global
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        security=True,  # a throwaway key, since Dask runs code for whoever can connect
        silence_logs=logging.CRITICAL,
    )


def _attempt(function: Callable[[J], R], sealed: _Sealed[J]) -> R | Failed:
    if sealed.version != __version__:
        raise EdgepvError(f"a worker runs edgepv {__version__}; install {sealed.version} on it")
    try:
        with threadpool_limits(1):  # so sums are added in the same order on any machine
            return function(sealed.job)
    except ModuleNotFoundError:
        raise  # every other job would fail too
    except EdgepvError as error:
        return Failed(str(error))
    except Exception as error:
        return Failed(f"{type(error).__name__}: {error}")


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Meter:
    """Shows progress: a bar on a terminal, and elsewhere a line for each tenth of the jobs."""

    def __init__(self, label: str, count: int) -> None:
        self.resumed = 0
        self._label, self._count, self._done = label, count, 0
        self._console = Console(stderr=True, markup=False, highlight=False)
        self._bar = Progress(
            *Progress.get_default_columns(),
            MofNCompleteColumn(),
            console=self._console,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._task = self._bar.add_task(label, total=count)

    def __enter__(self) -> Self:
        if self._console.is_terminal:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._console.is_terminal:
            self._bar.stop()

    def advance(self) -> None:
        self._done += 1
        label = self._label + (f" ({self.resumed} resumed)" if self.resumed else "")
        self._bar.update(self._task, completed=self._done, description=label)
        new_tenth = self._done * 10 // self._count > (self._done - 1) * 10 // self._count
        if new_tenth and not self._console.is_terminal:
            self._console.print(f"{label}: {self._done} of {self._count}")

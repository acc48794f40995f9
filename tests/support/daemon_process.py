"""`edgepv run` with a clock that a test sets. `tests.support.daemon` is the other end.

This process imports the daemon once, and forks for each start, so that a restart is cheap.
"""

import gc
import json
import os
import signal
import sqlite3
import sys
import threading
import time
import traceback
from multiprocessing.connection import Client

from edgepv.cli import main, run
from edgepv.daemon.clock import Moment
from edgepv.daemon.loop import Daemon
from edgepv.demo.clock import SetClock
from edgepv.meter import Meter


class Watched(Daemon):
    """The real daemon. It only counts its steps and the meter's messages."""

    running = None
    steps_begun = steps_ended = received = 0
    stepped = threading.Condition()

    def step(self):
        Watched.running = self
        self.steps_begun += 1
        super().step()
        with self.stepped:
            self.steps_ended += 1
            self.stepped.notify_all()

    def one_more_step(self):
        wanted = self.steps_begun + 1
        self.wake()
        with self.stepped:
            self.stepped.wait_for(lambda: self.steps_ended >= wanted)


def _count_messages():
    receive = Meter.receive

    def counting(*arguments):
        receive(*arguments)
        Watched.received += 1

    Meter.receive = counting


def _die_in_write(countdown):
    """SIGKILL within the so-manieth write: inside a transaction, or before a sync."""

    def count(statement="COMMIT"):
        nonlocal countdown
        if statement.lstrip().startswith(("COMMIT", "REPLACE", "INSERT", "DELETE")):
            countdown -= 1
            if not countdown:
                os.kill(os.getpid(), signal.SIGKILL)

    def traced(*arguments, connect=sqlite3.connect, **options):
        db = connect(*arguments, **options)
        db.set_trace_callback(count)
        return db

    def counted(handle, fsync=os.fsync):
        count()
        fsync(handle)

    sqlite3.connect, os.fsync = traced, counted


def _obey(address, clock):
    with Client(address) as control:
        while Watched.running is None:
            time.sleep(0.002)
        daemon = Watched.running
        while True:
            try:
                command, *arguments = control.recv()
            except (EOFError, OSError):
                return
            answer = None
            if command == "set":
                moment, await_weather = arguments
                clock.moment = Moment(*moment)
                daemon.one_more_step()
                if await_weather and (daemon.weather.busy or daemon.weather._runs):
                    daemon.weather.finish(None)
                    daemon.one_more_step()
                daemon.wiring.link.connection.flush(5)
            elif command == "received":
                end_s = time.monotonic() + arguments[1]
                while Watched.received < arguments[0] and time.monotonic() < end_s:
                    time.sleep(0.0002)
                answer = Watched.received
            elif command == "modules":
                answer = sorted(sys.modules)
            elif command == "objects":
                gc.collect()
                answer = sys.getallocatedblocks()
            control.send(answer)


def _be_daemon(job):
    log = os.open(job["log"], os.O_WRONLY | os.O_CREAT | os.O_APPEND)
    os.dup2(log, 1)
    os.dup2(log, 2)
    os.environ.update(job["env"])
    clock = SetClock(Moment(*job["moment"]))
    run.SystemClock, run.Daemon = lambda: clock, Watched
    _count_messages()
    if job["die_in_write"]:
        _die_in_write(job["die_in_write"])
    if job["prelude"]:
        exec(job["prelude"], {})
    threading.Thread(target=_obey, args=(job["control"], clock), daemon=True).start()
    return main(job["argv"])


if __name__ == "__main__":
    for line in sys.stdin:
        if (pid := os.fork()) == 0:
            status = 1
            try:
                status = _be_daemon(json.loads(line))
            except BaseException:
                traceback.print_exc()
            finally:
                os._exit(status)
        print(pid, flush=True)
        print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]), flush=True)

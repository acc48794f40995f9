"""`edgepv run` with a clock that a test sets. `tests.support.daemon` is the other end.

This process imports the daemon once, and forks for each start, so that a restart is cheap.
"""

import gc
import json
import math
import os
import resource
import signal
import sqlite3
import sys
import threading
import time
import traceback
from contextlib import nullcontext, suppress
from multiprocessing.connection import Client

from edgepv.cli import main, run
from edgepv.daemon import loop
from edgepv.daemon.loop import Daemon
from edgepv.daemon.timing.clock import Moment
from edgepv.demo.clock import SetClock
from edgepv.disk import text
from edgepv.meter import Meter


class Watched(Daemon):
    """The real daemon. It only counts its steps and the meter's messages."""

    running = None
    steps_begun = steps_ended = received = 0
    stepping, stepped = threading.Lock(), threading.Condition()

    def step(self):
        Watched.running = self
        with self.stepping:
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


class Commands:
    """What a test may ask of the process."""

    def __init__(self, daemon, clock):
        self._daemon, self._clock, self._settled_poll = daemon, clock, None

    def set(self, moment, settle):
        daemon, self._clock.moment = self._daemon, Moment(*moment)
        daemon.one_more_step()
        if settle and daemon.weather._thread is not self._settled_poll:
            self._settled_poll = daemon.weather._thread
            daemon.weather.finish(None)
            daemon.one_more_step()
        daemon.wiring.link.connection.flush(60 * settle)

    def finish_pushes(self):
        for thread in threading.enumerate():
            if thread.name == "push":
                thread.join(60)

    def received(self, wanted, wait_s):
        end_s = time.monotonic() + wait_s
        while Watched.received < wanted and time.monotonic() < end_s:
            time.sleep(0.0002)
        return Watched.received

    def hear_until(self, moment, topic, messages):
        """To a step in between, the clock would seem to run back, and the messages be dropped."""
        with self._daemon.stepping:
            for time_s, power_w in messages:
                self._daemon.wiring.meter.receive(topic, b"%g" % power_w, False, time_s)
            self._clock.moment = Moment(*moment)

    def meter_values(self):
        """What each of the meter's devices now holds, or None."""
        now_s = self._clock.now_s()
        values = (device.value(now_s) for device in self._daemon.wiring.meter.devices)
        return [None if math.isnan(value) else value for value in values]

    def modules(self):
        return sorted(name for name, module in sys.modules.copy().items() if module)

    def peak_kib(self):
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

    def objects(self):
        gc.collect()
        return sys.getallocatedblocks()


def _obey(address, clock):
    with Client(address) as control, suppress(EOFError, ConnectionError):
        while Watched.running is None:
            time.sleep(0.002)
        commands = Commands(Watched.running, clock)
        while True:
            name, *arguments = control.recv()
            control.send(getattr(commands, name)(*arguments))


def _be_daemon(job):
    log = os.open(job["log"], os.O_WRONLY | os.O_CREAT | os.O_APPEND)
    os.dup2(log, 1)
    os.dup2(log, 2)
    os.environ.update(job["env"])
    clock = SetClock(Moment(*job["moment"]))
    run.SystemClock, run.Daemon = lambda: clock, Watched
    if not job["children"]:
        run.sending_from_children, loop.decode_in_child = nullcontext, text.decode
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

"""Running a function in a forked process that is stopped at one of its writes, with strace."""

import ctypes
import os
import re
import signal
import subprocess
import sys
import tempfile
import traceback
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from tests.support import disks

# Not every processor has each of these.
_CALLS = (
    "?write,?pwrite64,?ftruncate,?fsync,?fdatasync,?rename,?renameat,?renameat2,"
    "?unlink,?unlinkat,?mkdir,?mkdirat,?rmdir"
)
_PR_SET_PTRACER, _ANYONE = 0x59616D61, ctypes.c_long(-1)


@dataclass(frozen=True)
class Write:
    call: str
    number: int  # among the process's calls of that name


@dataclass(frozen=True)
class Ending:
    status: int
    said: str
    writes: list[Write]


def run(function, folder, fault=None, write=None, traced=True):
    """Run `function`, which returns an exit status, and list its writes under `folder`.

    At `write`, the fault "kill" is SIGKILL, and "full" fills the disk of `folder` to the last byte
    until the function has ended.
    """
    with tempfile.TemporaryFile("w+") as output, tempfile.NamedTemporaryFile("r") as trace:
        pid, start = _fork(function, output)
        tracer = _trace(pid, trace.name, fault, write) if traced else None
        os.write(start, b".")
        os.close(start)
        filler, status = None, os.waitpid(pid, os.WUNTRACED)[1]
        while os.WIFSTOPPED(status):
            filler = filler or disks.fill(folder)
            os.kill(pid, signal.SIGCONT)
            status = os.waitpid(pid, os.WUNTRACED)[1]
        if filler:
            filler.unlink()
        if tracer:
            tracer.communicate()
        output.seek(0)
        return Ending(os.waitstatus_to_exitcode(status), output.read(), _writes(trace, folder))


def _fork(function, output):
    waiting, start = os.pipe()
    ready, is_ready = os.pipe()
    sys.stdout.flush()
    if pid := os.fork():
        os.read(ready, 1)
        for each in (waiting, ready, is_ready):
            os.close(each)
        return pid, start
    status = 99
    try:
        os.close(start)
        ctypes.CDLL(None).prctl(_PR_SET_PTRACER, _ANYONE, 0, 0, 0)
        os.dup2(output.fileno(), 1)
        os.dup2(output.fileno(), 2)
        os.write(is_ready, b".")
        if os.read(waiting, 1):
            status = function()
    except BaseException:
        traceback.print_exc()
    finally:
        sys.stdout.flush()
        os._exit(status)


def _trace(pid, path, fault, write):
    command = ["strace", "-p", str(pid), "-y", "-s0", "-o", path, "-e", f"trace={_CALLS}"]
    if fault:
        name = "KILL" if fault == "kill" else "STOP"
        command += ["-e", f"inject={write.call}:signal={name}:when={write.number}"]
    tracer = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
    if "attached" not in (said := tracer.stderr.readline()):
        raise PermissionError(said)
    return tracer


def _writes(trace, folder: Path):
    counts, writes = Counter(), []
    for line in trace:
        if call := re.match(r"(\w+)\(", line):
            counts[call[1]] += 1
            if str(folder) in line and " = -1 " not in line:
                writes.append(Write(call[1], counts[call[1]]))
    return writes

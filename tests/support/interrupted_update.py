"""Runs an update again and again, cut off one step later each time, and prints what was left.

    python -m tests.support.interrupted_update kill|full SITE.toml STATE

A step is any change that Python reports making in the state directory. `kill` sends SIGKILL
just before it. `full` lets no file grow past 100 bytes from that step on, as on a full disk.
"""

import itertools
import json
import os
import resource
import shutil
import signal
import sys
from pathlib import Path

import edgepv_ota.cli.update
import edgepv_ota.updater
from edgepv.bundles.store import ModelStore
from edgepv.bundles.trial import Verdict
from edgepv_ota.cli import main as ota

UNTOUCHED = 77
CHANGES = ("os.rename", "os.remove", "os.symlink")


def update(site_file, state, fault=None, step=None):
    """The exit status, of a forked child."""
    if child := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    steps = itertools.count()

    def hook(event, arguments):
        writes = event in CHANGES or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR))
        if writes and str(state) in str(arguments) and next(steps) == step:
            if fault == "kill":
                os.kill(os.getpid(), signal.SIGKILL)
            resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))

    sys.addaudithook(hook)
    sys.stdout = sys.stderr
    status = 99
    try:
        status = ota(["update", site_file, "--state", str(state)])
        status = UNTOUCHED if fault and next(steps) <= step else status
    finally:
        os._exit(status)


def serving(state):
    store = ModelStore(state)
    current = store.current()
    return current.name if current and store.read(current) else None


def main(fault, site_file, pristine):
    # The trial only reads, and has its own tests.
    edgepv_ota.updater.run_trial = lambda *_: Verdict(True, "untried")
    for step in itertools.count():
        state = Path(shutil.copytree(pristine, f"{pristine}-{step}", symlinks=True))
        status = update(site_file, state, fault, step)
        if status == UNTOUCHED:
            return
        row = {"status": status, "left": serving(state), "retry": update(site_file, state)}
        drafts = [path.name for path in (*state.rglob("*.part"), *state.rglob("tmp*"))]
        print(json.dumps({**row, "then": serving(state), "drafts": drafts}), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])

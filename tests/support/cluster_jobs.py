"""Jobs for the tests of the cluster. Its workers import them from here."""

import os
import signal
import time
from pathlib import Path


def invert(number):
    return 1 / number


def note_and_double(job):
    log, number = job
    with Path(log).open("a") as file:
        file.write(f"{number}\n")
    return 2 * number


def hang_the_first_time(marker):
    """Leaves its worker's process id in the file."""
    if marker and not Path(marker).exists():
        Path(marker).write_text(str(os.getpid()))
        time.sleep(600)
    return "done"


def kill_the_worker(fatal):
    if fatal:
        os.kill(os.getpid(), signal.SIGKILL)
    return "done"

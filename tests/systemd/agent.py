"""Runs in the guest: takes shell scripts from a serial port, and answers with what they did."""

import json
import os
import subprocess
import sys
from contextlib import suppress


def serve(port):
    def send(message):
        data = json.dumps(message).encode() + b"\n"
        while data:
            with suppress(BlockingIOError):
                data = data[os.write(port, data) :]

    send("booted")
    while True:
        line = b""
        # It spins, because an idle guest's clock would leap ahead while the test decides.
        while not line.endswith(b"\n"):
            with suppress(BlockingIOError):
                line += os.read(port, 2**16)
        done = subprocess.run(
            ["bash", "-euo", "pipefail", "-c", json.loads(line)],
            capture_output=True,
            text=True,
            errors="replace",
        )
        send([done.returncode, done.stdout, done.stderr])


if __name__ == "__main__":
    serve(os.open(sys.argv[1], os.O_RDWR | os.O_NONBLOCK))

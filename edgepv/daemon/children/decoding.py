"""Turning the bytes of the config into text, in a short process of its own.

The library that finds the encoding would keep 2.7 MiB in the daemon, which reads its config only
when it starts or is told to reload.
"""

import sys

from edgepv.core.errors import EdgepvError
from edgepv.disk.text import decode, decode_as
from edgepv.system.child import Child

_LIMIT_S = 60


def decode_in_child(data: bytes) -> str:
    if data.isascii():  # there is no encoding to find, and a child would delay the start
        return decode_as(data, "ascii")
    try:
        return Child(__name__, stdin=data, limit_s=_LIMIT_S).result().decode()
    except EdgepvError as error:
        raise EdgepvError(f"the process that reads the config failed: {error}") from None


if __name__ == "__main__":
    sys.stdout.buffer.write(decode(sys.stdin.buffer.read()).encode())

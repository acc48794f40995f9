"""Sending a GET request from a short process of its own.

The HTTP libraries, TLS and its certificates would stay in the daemon's memory for good, although
the weather is fetched only about once an hour. The request goes to the child on stdin, so no key
shows in the list of processes. The child answers with a line of JSON, and then the reply's body.
"""

import json
import sys
from collections.abc import Mapping

from edgepv.core.errors import EdgepvError
from edgepv.system.child import Child
from edgepv.system.http import Reply, RequestError, UnreachedError, request

# Beyond the request's own limit. A small, busy gateway is slow to start Python.
_START_S = 60


def request_in_child(
    url: str, *, headers: Mapping[str, str], use_proxy: bool, limit_s: float
) -> Reply:
    """Return the reply or raise the error that `request` would."""
    job = {"url": url, "headers": dict(headers), "use_proxy": use_proxy, "limit_s": limit_s}
    try:
        child = Child(__name__, stdin=json.dumps(job).encode(), limit_s=limit_s + _START_S)
        line, _, body = child.result().partition(b"\n")
    except EdgepvError as error:
        raise RequestError(f"the process that sends the request failed: {error}") from None
    head = json.loads(line)
    if "unreached" in head:
        raise UnreachedError(head["unreached"], OSError())
    if "error" in head:
        raise RequestError(head["error"])
    return Reply(head["status"], head["headers"], body)


def main() -> None:
    head: dict[str, object]
    body = b""
    try:
        reply = request(**json.load(sys.stdin))
    except RequestError as error:
        head = {"unreached" if isinstance(error, UnreachedError) else "error": str(error)}
    else:
        head, body = {"status": reply.status, "headers": reply.headers}, reply.body
    sys.stdout.buffer.write(json.dumps(head).encode() + b"\n" + body)


if __name__ == "__main__":
    main()

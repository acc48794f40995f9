"""A weather service on loopback: Open-Meteo by default, and whatever a test scripts."""

import contextlib
import json
import threading
import time
from dataclasses import dataclass, field
from urllib.parse import parse_qsl, urlsplit

from edgepv.demo.open_meteo import QuietHandler, encode, listening
from edgepv.weather.plausible import checked_run
from edgepv.weather.services.open_meteo import parse

HANG = "hang"
TRICKLE = "trickle"  # the body, a byte at a time
TRICKLE_HEADERS = "trickle headers"


@dataclass(frozen=True)
class Canned:
    status: int = 200
    body: object = b""  # bytes, or anything that JSON can hold
    headers: dict = field(default_factory=dict)


@dataclass(frozen=True)
class Seen:
    path: str
    params: dict
    headers: dict


def as_received(run, site, now_s):
    """What our client makes of `run` if it is served at `now_s`."""
    return checked_run("open-meteo", parse(encode([run]), ())[""], site, int(now_s))[0]


class WeatherServer:
    """Serves each source's newest run issued by `clock()`; several sources are several models."""

    def __init__(self, runs=(), clock=time.time):
        self.runs = list(runs)
        self.requests = []
        self._clock = clock
        self._script = [None]
        self._closed = threading.Event()
        self._stack = contextlib.ExitStack()

    def script(self, *answers):
        """The next answers, of which the last one stays. Each is a `Canned`, `HANG`, `TRICKLE`,
        `TRICKLE_HEADERS`, None for the runs, or a function from a `Seen` to one of these."""
        self._script = list(answers)

    def __enter__(self):
        server = self

        class Handler(QuietHandler):
            def do_GET(self):
                with contextlib.suppress(ConnectionError):
                    server._answer(self)

        self.url = self._stack.enter_context(listening(Handler))
        return self

    def __exit__(self, *_):
        self._closed.set()
        self._stack.close()

    def _answer(self, handler):
        address = urlsplit(handler.path)
        seen = Seen(address.path, dict(parse_qsl(address.query)), dict(handler.headers))
        answer = self._script.pop(0) if len(self._script) > 1 else self._script[0]
        self.requests.append(seen)
        answer = (answer(seen) if callable(answer) else answer) or self._newest_runs()
        if answer == HANG:
            self._closed.wait()
        elif answer in (TRICKLE, TRICKLE_HEADERS):
            handler.wfile.write(b"HTTP/1.0 200 OK\r\nX: " + b"1\r\n\r\n" * (answer == TRICKLE))
            while not self._closed.wait(0.05):
                handler.wfile.write(b" ")
        else:
            body = answer.body
            body = body if isinstance(body, bytes) else json.dumps(body).encode()
            handler.send(answer.status, body, answer.headers.items())

    def _newest_runs(self):
        now_s = self._clock()
        issued = sorted((r for r in self.runs if r.issue_s <= now_s), key=lambda r: r.issue_s)
        newest = {run.source: run for run in issued}
        return Canned(200 if newest else 503, encode(list(newest.values())))

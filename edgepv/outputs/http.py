"""The read-only HTTP server. A reply is made from the latest snapshot when it is asked for."""

import logging
import re
import socket
import socketserver
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from http import HTTPStatus
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import parse_qsl

from edgepv.config import Config
from edgepv.config.outputs import HttpConfig
from edgepv.core.errors import EdgepvError
from edgepv.core.notice import Notice
from edgepv.core.times import SLOT_S
from edgepv.outputs import ems, metrics, payloads
from edgepv.outputs.snapshot import Snapshot
from edgepv.outputs.units import age

log = logging.getLogger(__name__)

MAX_CLIENTS = 16
MAX_REQUEST_BYTES = 32 * 1024
TIMEOUT_S = 10
# evcc gives a source up for good if its first read fails, so a request waits for the first
# forecast.
FIRST_FORECAST_WAIT_S = 20
PAGE_WAIT_S = 2  # a person would rather see at once why there is no forecast
# The daemon publishes in every slot, so by then it has missed two publications.
STALLED_AFTER_S = 2 * SLOT_S + 60

_OWN = {f"/{name}": make for name, make in payloads.OWN.items()}
_PAGES = ("", "history", "roof")  # the first part of their paths
_HTML, _JSON, _TEXT = "text/html; charset=utf-8", "application/json", "text/plain; charset=utf-8"
_REQUEST_LINE = re.compile(r"(?P<method>[A-Z]+) +/+(?P<target>(?!/)\S*) +HTTP/1\.\d\r?\n")


class Reply(NamedTuple):
    status: HTTPStatus
    content_type: str
    body: bytes
    security_policy: str = "default-src 'none'"


@dataclass(frozen=True)
class _Publication:
    snapshot: Snapshot | None = None
    steady_s: float = 0
    # Without a snapshot: what the clock says, and why there is no forecast.
    now_s: float = 0
    warnings: tuple[Notice, ...] = ()


class HttpServer:
    def __init__(
        self,
        config: Config,
        state: Path | None = None,
        meter_remarks: Callable[[], tuple[str, ...]] = tuple,
    ) -> None:
        """The page reads past days from the `state` directory."""
        self._config, self._http = config, config.http or HttpConfig()
        self._state, self._meter_remarks = state, meter_remarks
        self._server: _Server | None = None
        self._latest = _Publication()
        self._has_forecast = threading.Event()
        self._drawing = threading.Lock()

    @property
    def url(self) -> str:
        port = self._server.server_address[1] if self._server else self._http.port
        return replace(self._http, port=port).url

    def start(self) -> None:
        host, port = self._http.host, self._http.port
        try:
            self._server = _Server(host, port, self._answer)
        except OSError as error:
            raise EdgepvError(
                f"[http]: cannot listen on {host}:{port} ({error.strerror or error}); "
                "set another host or port"
            ) from None
        threading.Thread(target=self._server.serve_forever, name="http", daemon=True).start()

    def show(self, snapshot: Snapshot) -> None:
        self._latest = _Publication(snapshot, time.monotonic())
        self._has_forecast.set()

    def withdraw(self, now_s: float, warnings: tuple[Notice, ...]) -> None:
        """Stops serving the forecast, for the reason that the warnings give."""
        self._has_forecast.clear()
        self._latest = _Publication(now_s=now_s, warnings=warnings)

    def stop(self) -> None:
        if self._server:
            self._server.shutdown()
            self._server.server_close()
            self._server = None

    def _answer(self, target: str) -> Reply:
        path = target.partition("?")[0]
        if path.lstrip("/").partition("/")[0] in _PAGES:
            self._has_forecast.wait(0 if self._latest.warnings else PAGE_WAIT_S)
            with self._drawing:  # one page at a time, so many clients need no more memory than one
                return self._page(path)
        if path.rstrip("/") == "/health" and (latest := self._latest).warnings:
            name = self._config.site.name
            health = payloads.health_without_forecast(name, latest.now_s, latest.warnings)
            return Reply(HTTPStatus.OK, _JSON, payloads.encode(health))
        self._has_forecast.wait(FIRST_FORECAST_WAIT_S)
        if snapshot := self._snapshot():
            return answer(snapshot, target)
        why = " ".join(each.message for each in self._latest.warnings)
        text = f"{why or 'No forecast yet; see edgepv status.'}\n"
        return Reply(HTTPStatus.SERVICE_UNAVAILABLE, _TEXT, text.encode())

    def _page(self, path: str) -> Reply:
        # A site whose server only feeds an EMS does not pay for the page's memory.
        from edgepv.outputs import page

        if snapshot := self._snapshot():
            status, html = page.render(
                page.View(snapshot, self._state, self._meter_remarks()), path
            )
        else:
            status = HTTPStatus.SERVICE_UNAVAILABLE
            html = page.render_without_forecast(self._config, path, self._latest.warnings)
        return Reply(status, _HTML, html.encode(), page.security_policy())

    def _snapshot(self) -> Snapshot | None:
        """Returns the latest snapshot, with a warning if the daemon has stopped making them."""
        latest = self._latest
        snapshot, age_s = latest.snapshot, time.monotonic() - latest.steady_s
        if snapshot is None or age_s < STALLED_AFTER_S:
            return snapshot
        message = (
            f"edgepv has made no new forecast for {age(age_s)}, although one is due every "
            "5 minutes. Restart it, and look for the cause in its log."
        )
        return replace(snapshot, warnings=(Notice("stalled", message), *snapshot.warnings))


def answer(snapshot: Snapshot, target: str) -> Reply:
    """Answers the routes that are meant for programs."""
    path, _, query = target.partition("?")
    path = path.rstrip("/")
    if path == "/metrics":
        return Reply(HTTPStatus.OK, metrics.CONTENT_TYPE, metrics.render(snapshot).encode())
    own = _OWN.get(path)
    found = own(snapshot) if own else ems.reply(snapshot, path, dict(parse_qsl(query)))
    if found is None:
        return Reply(
            HTTPStatus.NOT_FOUND,
            _TEXT,
            b"Not found. For an EMS's path, add its [[output]] to site.toml.\n",
        )
    return Reply(HTTPStatus.OK, _JSON, payloads.encode(found))


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = MAX_CLIENTS

    def __init__(self, host: str, port: int, answer: Callable[[str], Reply]) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.answer = answer
        self._places = threading.BoundedSemaphore(MAX_CLIENTS)
        super().__init__((host, port), _Handler)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._places.acquire(blocking=False)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._places.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a client that disconnects is normal
            log.exception("an HTTP reply failed")


class _Handler(socketserver.BaseRequestHandler):
    """Answers one request. `http.server` would add 0.6 MiB to the daemon, to read one line.

    Nothing is logged, because Solcast's clients put their key in the query.
    """

    server: _Server

    def handle(self) -> None:
        if (head := self._read_head()) is None:
            return
        line = _REQUEST_LINE.match(head.decode("latin-1"))
        if line is None:
            reply = Reply(HTTPStatus.BAD_REQUEST, _TEXT, b"This is no HTTP request.\n")
        elif line["method"] not in ("GET", "HEAD"):
            reply = Reply(HTTPStatus.NOT_IMPLEMENTED, _TEXT, b"Only GET and HEAD are served.\n")
        else:
            reply = self.server.answer("/" + line["target"])
        sent = (
            f"HTTP/1.0 {reply.status.value} {reply.status.phrase}\r\n"
            "Server: edgepv\r\n"
            "Cache-Control: no-store\r\n"
            "X-Content-Type-Options: nosniff\r\n"
            f"Content-Security-Policy: {reply.security_policy}\r\n"
            f"Content-Type: {reply.content_type}\r\n"
            f"Content-Length: {len(reply.body)}\r\n\r\n"
        )
        self.request.settimeout(TIMEOUT_S)
        self.request.sendall(sent.encode())
        if not head.startswith(b"HEAD "):
            self.request.sendall(reply.body)

    def _read_head(self) -> bytes | None:
        """Takes the request's head whole, within one limit of size and one of time."""
        head, end_s = b"", time.monotonic() + TIMEOUT_S
        while b"\n\r\n" not in head and b"\n\n" not in head:
            self.request.settimeout(max(end_s - time.monotonic(), 1e-3))
            more = self.request.recv(4096)
            head += more
            if not more or len(head) > MAX_REQUEST_BYTES:
                return None
        return head

"""The read-only HTTP server. A reply is made from the latest snapshot when it is asked for."""

import io
import logging
import socket
import socketserver
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import parse_qsl

from edgepv.config import Config
from edgepv.config.outputs import HttpConfig
from edgepv.core.errors import EdgepvError
from edgepv.outputs import ems, metrics, page, payloads
from edgepv.outputs.snapshot import Snapshot

log = logging.getLogger(__name__)

MAX_CLIENTS = 16
MAX_REQUEST_BYTES = 32 * 1024
TIMEOUT_S = 10
# evcc gives a source up for good if its first read fails, so that one waits for a forecast.
FIRST_FORECAST_WAIT_S = 20

_OWN = {
    "/forecast": payloads.forecast,
    "/nowcast": payloads.nowcast,
    "/summary": payloads.summary,
    "/health": payloads.health,
}
_JSON, _TEXT = "application/json", "text/plain; charset=utf-8"
_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:",
}

Reply = tuple[HTTPStatus, str, bytes]


class HttpServer:
    def __init__(self, config: Config) -> None:
        self._config = config.http or HttpConfig()
        self._server: _Server | None = None
        self._snapshot: Snapshot | None = None
        self._shown = threading.Event()

    @property
    def url(self) -> str:
        port = self._server.server_address[1] if self._server else self._config.port
        return replace(self._config, port=port).url

    def start(self) -> None:
        host, port = self._config.host, self._config.port
        try:
            self._server = _Server(host, port, self._answer)
        except OSError as error:
            raise EdgepvError(
                f"[http]: cannot listen on {host}:{port} ({error.strerror or error}); "
                "set another host or port"
            ) from None
        threading.Thread(target=self._server.serve_forever, name="http", daemon=True).start()

    def show(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self._shown.set()

    def stop(self) -> None:
        if self._server:
            self._server.shutdown()
            self._server.server_close()
            self._server = None

    def _answer(self, target: str) -> Reply:
        self._shown.wait(FIRST_FORECAST_WAIT_S)
        if self._snapshot is None:
            return HTTPStatus.SERVICE_UNAVAILABLE, _TEXT, b"No forecast yet; see edgepv status.\n"
        return answer(self._snapshot, target)


def answer(snapshot: Snapshot, target: str) -> Reply:
    path, _, query = target.partition("?")
    path = path.rstrip("/")
    if not path:
        return HTTPStatus.OK, "text/html; charset=utf-8", page.render(snapshot).encode()
    if path == "/metrics":
        return HTTPStatus.OK, metrics.CONTENT_TYPE, metrics.render(snapshot).encode()
    own = _OWN.get(path)
    found = own(snapshot) if own else ems.reply(snapshot, path, dict(parse_qsl(query)))
    if found is None:
        return HTTPStatus.NOT_FOUND, _TEXT, b"Not found. An EMS's path needs its [[output]].\n"
    return HTTPStatus.OK, _JSON, payloads.encode(found)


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
        if not isinstance(sys.exception(), OSError):  # a client that leaves is no news
            log.exception("an HTTP reply failed")


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = TIMEOUT_S

    def handle(self) -> None:
        """Take the head whole first, within one limit of size and one of time."""
        head, end_s = b"", time.monotonic() + TIMEOUT_S
        while b"\n\r\n" not in head and b"\n\n" not in head:
            self.connection.settimeout(max(end_s - time.monotonic(), 1e-3))
            more = self.connection.recv(4096)
            head += more
            if not more or len(head) > MAX_REQUEST_BYTES:
                return
        self.connection.settimeout(TIMEOUT_S)
        self.rfile.close()
        self.rfile = io.BytesIO(head)
        self.handle_one_request()

    def do_GET(self) -> None:
        status, content_type, body = self.server.answer(self.path)
        self.send_response(status)
        headers = {**_HEADERS, "Content-Type": content_type, "Content-Length": str(len(body))}
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET

    def version_string(self) -> str:
        return "edgepv"

    def log_message(self, format: str, *args: Any) -> None:
        """Nothing: Solcast's clients put their key in the query."""

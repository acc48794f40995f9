"""Sending to a server that may be slow or gone, without holding up a publication."""

import json
import threading
from collections.abc import Callable
from urllib.parse import urlsplit

from edgepv.core.errors import EdgepvError
from edgepv.outputs.payloads import encode
from edgepv.system.http import Reply, RequestError, UnreachedError, request


def host_of(url: str) -> str:
    """Return a URL's host and port, without the user and password that the URL may hold."""
    return urlsplit(url).netloc.rpartition("@")[2]


class Server:
    """A server whose paths start from `url`. Failures raise an `EdgepvError` for the owner."""

    def __init__(self, output_name: str, url: str) -> None:
        self._url = url
        self.name = f"Output {output_name} at {host_of(url)}"

    def get(self, path: str) -> object:
        """Return the JSON that the server gives for `path`, or None if the reply is not JSON."""
        body = self._request("GET", path, None).body
        try:
            return json.loads(body)
        except (ValueError, RecursionError):
            return None

    def put(self, path: str, payload: object) -> None:
        status = self._request("PUT", path, encode(payload)).status
        if not 200 <= status < 300:
            raise EdgepvError(f"{self.name} answers HTTP {status}; is its import switched on?")

    def _request(self, method: str, path: str, body: bytes | None) -> Reply:
        headers = {"Content-Type": "application/json"}
        try:
            return request(self._url + path, method=method, headers=headers, body=body)
        except UnreachedError:
            raise EdgepvError(f"{self.name} cannot be reached; check url.") from None
        except RequestError as error:
            raise EdgepvError(f"{self.name}: {error}.") from None


Job = Callable[[Server], None]


class Pusher:
    """Runs one job at a time on a thread. Of the jobs given meanwhile, only the latest is kept."""

    def __init__(self, server: Server) -> None:
        self._server = server
        self._lock = threading.Lock()
        self._waiting: Job | None = None
        self._busy = False
        self.problem: str | None = None  # of the last job

    def start(self, job: Job) -> None:
        with self._lock:
            if self._waiting is not None and self._busy:
                self.problem = f"{self._server.name} does not answer."
            self._waiting = job
            if self._busy:
                return
            self._busy = True
        threading.Thread(target=self._work, name="push", daemon=True).start()

    def _work(self) -> None:
        while True:
            with self._lock:
                job, self._waiting = self._waiting, None
                if job is None:
                    self._busy = False
                    return
            try:
                job(self._server)
            except EdgepvError as error:
                self.problem = str(error)
            else:
                self.problem = None

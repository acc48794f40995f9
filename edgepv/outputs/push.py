"""Sending to a server that may be slow or gone, without holding up a publication."""

import threading
from urllib.parse import urlsplit

_TIMEOUT_S = 30


def host_of(url: str) -> str:
    """Without a user and password, which the URL may hold."""
    return urlsplit(url).netloc.rpartition("@")[2]


class Pusher:
    """One request at a time. Of what is sent meanwhile, only the latest is kept."""

    def __init__(self, name: str, url: str, path: str) -> None:
        self._url = url.rstrip("/").removesuffix(path) + path
        self._name = f"Output {name} at {host_of(url)}"
        self._lock = threading.Lock()
        self._waiting: bytes | None = None
        self._busy = False
        self.problem: str | None = None  # of the last request

    def send(self, body: bytes) -> None:
        with self._lock:
            if self._waiting is not None and self._busy:
                self.problem = f"{self._name} does not answer."
            self._waiting = body
            if self._busy:
                return
            self._busy = True
        threading.Thread(target=self._work, name="push", daemon=True).start()

    def _work(self) -> None:
        while True:
            with self._lock:
                body, self._waiting = self._waiting, None
                if body is None:
                    self._busy = False
                    return
            self.problem = self.put(body)

    def put(self, body: bytes) -> str | None:
        """Send now. Returns what went wrong, if anything did."""
        import requests

        try:
            with requests.Session() as session:
                session.trust_env = False  # a proxy for the internet does not reach the house
                status = session.put(
                    self._url, body, headers={"Content-Type": "application/json"},
                    timeout=_TIMEOUT_S, stream=True, allow_redirects=False,
                ).status_code  # fmt: skip
        except (OSError, ValueError):
            return f"{self._name} cannot be reached; check url."
        if 200 <= status < 300:
            return None
        return f"{self._name} answers HTTP {status}; is its import switched on?"

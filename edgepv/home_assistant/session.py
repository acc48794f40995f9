"""One logged-in WebSocket connection, bounded in size and in time."""

import json
import os
import re
import socket
import ssl
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, Self

import websocket

from edgepv.config.home_assistant import HomeAssistantConfig
from edgepv.core.deadline import cut, deadline
from edgepv.core.errors import EdgepvError, InputError
from edgepv.disk.credentials import read_secret

MAX_MESSAGE_BYTES = 4 * 1024 * 1024
ANSWER_S = 60.0  # statistics from an SD card take a while
_CONNECT_S = 10.0
_HANDSHAKE_S = 3 * _CONNECT_S  # a name may have several addresses to try
_CAUSES = (
    (socket.gaierror, "the host's name is not found; try its IP address"),
    (ssl.SSLCertVerificationError, "its TLS certificate is not trusted, or not for this name"),
    (ssl.SSLError, "it does not speak TLS; try http://"),
    (ConnectionRefusedError, "the connection is refused; is it running, and on this port?"),
    ((TimeoutError, websocket.WebSocketTimeoutException), "it does not answer"),
)
_REFUSED = (
    "it refuses the token; make a long-lived access token under Profile, Security. The refused "
    "token is not tried again until edgepv restarts"
)

# Home Assistant bans an address after failed logins. So logins are tried one at a time, and a
# refused token is never tried again.
_logging_in = threading.Lock()
_refused: set[tuple[str, str]] = set()


class HomeAssistantError(EdgepvError):
    """A failure in talking to Home Assistant. The message never holds the token."""

    def __init__(self, url: str, cause: str) -> None:
        super().__init__(f"Home Assistant at {url}: {cause}")
        self.cause = cause


class TokenRefusedError(HomeAssistantError, InputError):
    pass


class CommandError(HomeAssistantError):
    def __init__(self, url: str, command: str, code: str) -> None:
        cure = "; it may still be starting" if code == "unknown_command" else ""
        super().__init__(url, f"{command} fails with {code}{cure}")
        self.code = code


def read_token(config: HomeAssistantConfig) -> str:
    if config.token_file:
        try:
            return checked_token(read_secret(config.token_file), str(config.token_file))
        except InputError as error:
            raise InputError(f"[home_assistant] token_file {error}") from None
    name = config.token_env or ""
    return checked_token(os.environ.get(name, ""), f"the variable {name}")


def checked_token(text: str, place: str) -> str:
    token = text.strip().removeprefix("Bearer ").strip("\"'")
    if not re.fullmatch(r"[!-~]{1,4096}", token):
        raise InputError(f"{place} must hold Home Assistant's long-lived access token alone")
    return token


@contextmanager
def expecting_replies(url: str) -> Iterator[None]:
    """Turn errors from a reply of the wrong shape into one message, so callers need not check."""
    try:
        yield
    except EdgepvError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError):
        raise HomeAssistantError(url, "a reply is not in the form of its API") from None


class Session:
    """A connection for use by one thread. Any thread may `close` it."""

    def __init__(self, url: str, token: str) -> None:
        self.url = url
        self._last_id = self._bytes_left = 0
        self._until_s = 0.0
        # Decoding checks the text anyway, and far faster.
        self._socket = websocket.WebSocket(skip_utf8_validation=True)
        self._read = self._socket.frame_buffer.recv
        self._socket.frame_buffer.recv = self._read_within_limits
        try:
            with _logging_in, expecting_replies(url):
                self._log_in(token)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._socket.sock:
            with suppress(OSError, websocket.WebSocketException):
                self._socket.send_close()
        cut(self._socket.sock)
        self._socket.shutdown()  # type: ignore[no-untyped-call]

    @property
    def own_address(self) -> str:
        """This machine's IP address on the connection to Home Assistant."""
        return str(self._socket.sock.getsockname()[0]) if self._socket.sock else ""

    def call(self, command: str, **fields: object) -> Any:
        number, until_s = self.send(command, **fields), time.monotonic() + ANSWER_S
        while reply := self.receive(until_s - time.monotonic()):
            if reply.get("id") == number:
                if reply.get("success"):
                    return reply.get("result")
                code = re.fullmatch(r"[a-z_]{1,30}", str(reply["error"]["code"]))
                raise CommandError(self.url, command, code[0] if code else "an error")
        raise HomeAssistantError(self.url, f"no answer to {command} within {ANSWER_S:g} s")

    def send(self, command: str, **fields: object) -> int:
        self._last_id += 1
        self._write({"id": self._last_id, "type": command, **fields})
        return self._last_id

    def receive(self, wait_s: float) -> dict[str, Any] | None:
        """Return the next message, or None if no whole message came in time."""
        self._until_s, self._bytes_left = time.monotonic() + wait_s, MAX_MESSAGE_BYTES
        with self._translated():
            try:
                text = self._socket.recv()
            except websocket.WebSocketTimeoutException:
                return None
            if not text:
                raise ConnectionResetError
        with expecting_replies(self.url):
            return {**json.loads(text)}

    def _log_in(self, token: str) -> None:
        if (self.url, token) in _refused:
            raise TokenRefusedError(self.url, _REFUSED)
        path = "" if self.url.endswith("/websocket") else "/api/websocket"
        # The library would read a handshake for ever, while every other login waits.
        with self._translated(), deadline(_HANDSHAKE_S, lambda: cut(self._socket.sock)):
            # The token goes to this host alone: through no proxy, and after no redirect.
            self._socket.connect(  # type: ignore[no-untyped-call]
                f"ws{self.url.removeprefix('http')}{path}",
                timeout=_CONNECT_S, http_no_proxy=["*"], redirect_limit=0, suppress_origin=True,
            )  # fmt: skip
        if (self.receive(_CONNECT_S) or {}).get("type") != "auth_required":
            raise HomeAssistantError(self.url, "what answers there is not Home Assistant")
        self._write({"type": "auth", "access_token": token})
        verdict = (self.receive(_CONNECT_S) or {}).get("type")
        if verdict == "auth_invalid":
            _refused.add((self.url, token))
            raise TokenRefusedError(self.url, _REFUSED)
        if verdict != "auth_ok":
            raise HomeAssistantError(self.url, "it does not answer the login")

    def _write(self, message: dict[str, object]) -> None:
        with self._translated():
            self._socket.settimeout(_CONNECT_S)
            self._socket.send(json.dumps(message))

    def _read_within_limits(self, count: int) -> bytes:
        """Read from the socket within limits of size and time, which the library does not set."""
        if self._bytes_left <= 0:
            cause = f"a reply is larger than {MAX_MESSAGE_BYTES:,} bytes"
            raise HomeAssistantError(self.url, cause)
        if (left_s := self._until_s - time.monotonic()) <= 0:
            raise websocket.WebSocketTimeoutException
        self._socket.settimeout(left_s)
        data = self._read(count)
        self._bytes_left -= len(data)
        return data

    @contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except websocket.WebSocketBadStatusException as error:
            cure = (
                "this machine may be listed in its ip_bans.yaml"
                if error.status_code == 403
                else "check the address, and that a proxy passes WebSockets on"
            )
            raise HomeAssistantError(self.url, f"HTTP {error.status_code}; {cure}") from None
        except (OSError, ValueError, websocket.WebSocketException) as error:
            # A failure to look the name up comes wrapped.
            found = (
                error.args[0] if isinstance(error, websocket.WebSocketAddressException) else error
            )
            causes = (words for kind, words in _CAUSES if isinstance(found, kind))
            usual = "the connection was lost"
            if not self._last_id:
                usual = "no WebSocket connection comes about; check the address and http or https"
            raise HomeAssistantError(self.url, next(causes, usual)) from None

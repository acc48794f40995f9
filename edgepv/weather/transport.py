"""One HTTP request, bounded in size and in time."""

import logging
import socket
import ssl
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import urljoin, urlsplit

import requests
from requests.adapters import HTTPAdapter
from urllib3.exceptions import ConnectTimeoutError, HTTPError

from edgepv.core.deadline import cut, deadline
from edgepv.weather.provider import ServiceError

MAX_REPLY_BYTES = 1024 * 1024  # after unpacking
TIME_LIMIT_S = 30.0
_CONNECT_S = 10.0
_MAX_REDIRECTS = 3
_UNREACHED = (
    (socket.gaierror, "the host's name is not found; is the network up?"),
    (ssl.SSLCertVerificationError, "its TLS certificate is not trusted; is the clock right?"),
    (ConnectionRefusedError, "the connection is refused"),
    (ConnectTimeoutError, "the host cannot be reached; is the network up?"),
)

# Its messages quote the address, which may hold a key.
logging.getLogger("urllib3").setLevel(logging.CRITICAL)


@dataclass(frozen=True)
class Reply:
    status: int
    headers: Mapping[str, str]  # names in lower case
    body: bytes


class _Session(requests.Session):
    def get_redirect_target(self, resp: requests.Response) -> None:
        """Left to itself, requests reads a redirect's body without any limit."""


class _Cutter(HTTPAdapter):
    """Can cut its connections."""

    def __init__(self) -> None:
        super().__init__()
        self.was_cut = False
        self._sockets: list[socket.socket] = []

    def get_connection_with_tls_context(self, *args: Any, **kwargs: Any) -> Any:
        pool: Any = super().get_connection_with_tls_context(*args, **kwargs)
        cutter = self

        class Watched(type(pool).ConnectionCls):  # type: ignore[misc]
            def connect(self) -> None:
                super().connect()
                cutter._sockets.append(self.sock)
                if cutter.was_cut:
                    cutter.cut()

        pool.ConnectionCls = Watched
        return pool

    def cut(self) -> None:
        self.was_cut = True
        for each in self._sockets:
            cut(each)


def get(url: str, headers: Mapping[str, str], secret: bool) -> Reply:
    """A `secret` request follows redirects only within its own host."""
    cutter = _Cutter()
    too_slow = ServiceError(f"no complete reply within {TIME_LIMIT_S:g} s")
    try:
        with deadline(TIME_LIMIT_S, cutter.cut), _Session() as session:
            session.trust_env = urlsplit(url).hostname not in ("localhost", "127.0.0.1", "::1")
            session.mount("http://", cutter)
            session.mount("https://", cutter)
            reply = _follow(session, url, headers, secret)
    except (OSError, HTTPError, ValueError) as error:
        raise (too_slow if cutter.was_cut else _explained(error)) from None
    if cutter.was_cut:
        raise too_slow
    return reply


def _follow(session: _Session, url: str, headers: Mapping[str, str], secret: bool) -> Reply:
    timeout = (_CONNECT_S, TIME_LIMIT_S + 1)
    for _ in range(_MAX_REDIRECTS + 1):
        with session.get(url, headers=dict(headers), stream=True, timeout=timeout) as response:
            if not response.is_redirect:
                lowered = {name.lower(): value for name, value in response.headers.items()}
                return Reply(response.status_code, lowered, _body(response))
            target = urljoin(url, response.headers["location"])
        if urlsplit(target)[:2] != urlsplit(url)[:2] and (secret or target[:8] != "https://"):
            raise ServiceError("the service redirects to another host; if it has moved, set url")
        url = target
    raise ServiceError(f"the service redirects more than {_MAX_REDIRECTS} times")


def _body(response: requests.Response) -> bytes:
    body = bytearray()
    for chunk in response.iter_content(65536):
        body += chunk
        if len(body) > MAX_REPLY_BYTES:
            raise ServiceError(f"the reply is larger than {MAX_REPLY_BYTES:,} bytes")
    return bytes(body)


def _explained(error: BaseException) -> ServiceError:
    """In our own words, since those of requests quote the address."""
    chain = [error]
    while len(chain) < 20 and (cause := chain[-1].__cause__ or chain[-1].__context__):
        chain.append(cause)
    for kind, words in _UNREACHED:
        if any(isinstance(each, kind) for each in chain):
            return ServiceError(words, status=None)
    return ServiceError("the connection broke before the reply was complete")

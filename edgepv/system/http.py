"""The one HTTP client. Each request has a deadline, and each reply a limit on its size.

The messages of its errors never quote the address, which may hold a key.
"""

import io
import logging
import socket
import ssl
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import requests
import urllib3
from requests.adapters import HTTPAdapter
from requests.auth import AuthBase
from urllib3.exceptions import HTTPError, LocationParseError

from edgepv.core.deadline import cut, deadline
from edgepv.core.errors import EdgepvError

MAX_REPLY_BYTES = 1024 * 1024  # after unpacking
TIME_LIMIT_S = 30.0
_CONNECT_S = 10.0
_CHUNK_BYTES = 65536

# Its messages quote the address. A certificate goes unchecked only where the config says so.
logging.getLogger("urllib3").setLevel(logging.CRITICAL)
urllib3.disable_warnings(urllib3.exceptions.InsecureRequestWarning)


@dataclass(frozen=True)
class Reply:
    status: int
    headers: Mapping[str, str]  # names in lower case
    body: bytes


class RequestError(EdgepvError):
    """A request brought no whole reply. A reply with any status is no error."""


class UnreachedError(RequestError):
    """No connection came about. `cause` is the error of the socket or of TLS."""

    def __init__(self, cause: OSError) -> None:
        words = "the host cannot be reached; is the network up?"
        if isinstance(cause, socket.gaierror):
            words = "the host's name is not found; is the network up?"
        elif isinstance(cause, ssl.SSLCertVerificationError):
            words = "its TLS certificate is not trusted; is the clock right?"
        elif isinstance(cause, ssl.SSLError):
            words = "the port does not speak TLS"
        elif isinstance(cause, ConnectionRefusedError):
            words = "the connection is refused"
        super().__init__(words)
        self.cause = cause


class TooLargeError(RequestError):
    """The reply is larger than the request allowed."""


def request(
    url: str,
    *,
    method: str = "GET",
    headers: Mapping[str, str] | None = None,
    body: bytes | None = None,
    auth: AuthBase | None = None,
    verify: bool | ssl.SSLContext = True,
    use_proxy: bool = False,
    limit_s: float = TIME_LIMIT_S,
    connect_s: float = _CONNECT_S,
    max_bytes: int = MAX_REPLY_BYTES,
) -> Reply:
    """Sends one request and returns its reply. A redirect is returned, and not followed.

    `limit_s` counts from the first byte to the last. The environment's proxy is used only with
    `use_proxy`, because a proxy for the internet does not reach the devices in the house.
    """
    adapter = _Adapter(max_bytes, verify if isinstance(verify, ssl.SSLContext) else None)
    too_slow = RequestError(f"no complete reply within {limit_s:g} s")
    try:
        with deadline(limit_s, adapter.cut), requests.Session() as session:
            session.trust_env = use_proxy
            session.mount("http://", adapter)
            session.mount("https://", adapter)
            response = session.request(
                method, url, data=body, headers=headers, auth=auth, verify=bool(verify),
                timeout=(connect_s, limit_s + 1), allow_redirects=False,
            )  # fmt: skip
    except (OSError, HTTPError, ValueError) as error:
        if not adapter.sockets:
            raise UnreachedError(_first_cause(error)) from None
        broken = RequestError("the connection broke before the reply was complete")
        raise (too_slow if adapter.was_cut else broken) from None
    if adapter.was_cut:  # a reply that states no length looks whole when it is cut
        raise too_slow
    lowered = {name.lower(): value for name, value in response.headers.items()}
    return Reply(response.status_code, lowered, response.content)


class _Adapter(HTTPAdapter):
    """Keeps its sockets so that they can be cut, and reads every body within the limit."""

    def __init__(self, max_bytes: int, tls: ssl.SSLContext | None) -> None:
        super().__init__()
        self._max_bytes, self._tls = max_bytes, tls
        self.was_cut = False
        self.sockets: list[socket.socket] = []

    def cut(self) -> None:
        self.was_cut = True
        for each in self.sockets:
            cut(each)

    def get_connection_with_tls_context(self, *args: Any, **kwargs: Any) -> Any:
        pool: Any = super().get_connection_with_tls_context(*args, **kwargs)
        adapter = self

        class Watched(type(pool).ConnectionCls):  # type: ignore[misc]
            def connect(self) -> None:
                super().connect()
                adapter.sockets.append(self.sock)
                if adapter.was_cut:
                    adapter.cut()

        pool.ConnectionCls = Watched
        if self._tls and pool.scheme == "https":
            pool.conn_kw["ssl_context"] = self._tls
        return pool

    def cert_verify(self, *args: Any, **kwargs: Any) -> None:
        """A context that was given trusts its own authorities, and not those of requests too."""
        if not self._tls:
            super().cert_verify(*args, **kwargs)  # type: ignore[no-untyped-call]

    def build_response(self, req: Any, resp: Any) -> requests.Response:
        """Left to itself, requests reads the body of a redirect or a challenge with no limit."""
        response, body = super().build_response(req, resp), io.BytesIO()
        for chunk in resp.stream(_CHUNK_BYTES, decode_content=True):
            body.write(chunk)
            if body.tell() > self._max_bytes:
                resp.close()
                raise TooLargeError(f"the reply is larger than {self._max_bytes:,} bytes")
        response.raw = io.BytesIO(body.getvalue())
        return response


def _first_cause(error: BaseException) -> OSError:
    """Returns the error of the socket or of TLS, which requests and urllib3 have wrapped."""
    chain = [error]
    while len(chain) < 20 and (cause := chain[-1].__cause__ or chain[-1].__context__):
        chain.append(cause)
    if any(isinstance(each, LocationParseError | UnicodeError) for each in chain):
        return socket.gaierror()
    return chain[-1] if isinstance(chain[-1], OSError) else OSError()

"""The one HTTP client. Each request has a deadline, and each reply a limit on its size.

The messages of its errors never quote the address, which may hold a key.
"""

import socket
import ssl
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from edgepv.core.deadline import deadline
from edgepv.core.errors import EdgepvError

if TYPE_CHECKING:
    from requests.auth import AuthBase

MAX_REPLY_BYTES = 1024 * 1024  # after unpacking
TIME_LIMIT_S = 30.0
_CONNECT_S = 10.0


@dataclass(frozen=True)
class Reply:
    status: int
    headers: Mapping[str, str]  # names in lower case
    body: bytes


class RequestError(EdgepvError):
    """A request brought no whole reply. A reply with any status is no error."""


class UnreachedError(RequestError):
    """No connection came about. `cause` is the error of the socket or of TLS."""

    def __init__(self, message: str, cause: OSError) -> None:
        super().__init__(message)
        self.cause = cause


class TooLargeError(RequestError):
    """The reply is larger than the request allowed."""


def request(
    url: str,
    *,
    method: str = "GET",
    headers: Mapping[str, str] | None = None,
    body: bytes | None = None,
    auth: "AuthBase | None" = None,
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
    # These take 3 MiB, which a daemon that only fetches the weather leaves to `http_child.py`.
    import requests
    from urllib3.exceptions import HTTPError

    from edgepv.system.http_adapter import Adapter, first_cause

    adapter = Adapter(max_bytes, verify if isinstance(verify, ssl.SSLContext) else None)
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
            cause = first_cause(error)
            raise UnreachedError(_why_unreached(cause), cause) from None
        broken = RequestError("the connection broke before the reply was complete")
        raise (too_slow if adapter.was_cut else broken) from None
    if adapter.was_cut:  # a reply that states no length looks whole when it is cut
        raise too_slow
    lowered = {name.lower(): value for name, value in response.headers.items()}
    return Reply(response.status_code, lowered, response.content)


def _why_unreached(cause: OSError) -> str:
    if isinstance(cause, socket.gaierror):
        return "the host's name is not found; is the network up?"
    if isinstance(cause, ssl.SSLCertVerificationError):
        return "its TLS certificate is not trusted; is the clock right?"
    if isinstance(cause, ssl.SSLError):
        return "the port does not speak TLS"
    if isinstance(cause, ConnectionRefusedError):
        return "the connection is refused"
    return "the host cannot be reached; is the network up?"

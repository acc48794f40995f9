"""Asking a weather service over HTTP, and following its redirects."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from urllib.parse import urljoin, urlsplit

from edgepv.system.http import TIME_LIMIT_S, Reply, RequestError, UnreachedError, request
from edgepv.system.http_child import request_in_child
from edgepv.weather.provider import ServiceError

_MAX_REDIRECTS = 3
_REDIRECTS = (301, 302, 303, 307, 308)
_THIS_MACHINE = ("localhost", "127.0.0.1", "::1")

_send: Callable[..., Reply] = request


@contextmanager
def sending_from_children() -> Iterator[None]:
    """Send each request from a short process meanwhile, so that this process stays small."""
    global _send
    _send = request_in_child
    try:
        yield
    finally:
        _send = request


def get(url: str, headers: Mapping[str, str], secret: bool) -> Reply:
    """GET the URL. A request that holds a `secret` follows redirects only within its own host."""
    for _ in range(_MAX_REDIRECTS + 1):
        try:
            is_remote = urlsplit(url).hostname not in _THIS_MACHINE
            reply = _send(url, headers=headers, use_proxy=is_remote, limit_s=TIME_LIMIT_S)
        except UnreachedError as error:
            raise ServiceError(str(error), status=None) from None
        except RequestError as error:
            raise ServiceError(str(error)) from None
        if reply.status not in _REDIRECTS or "location" not in reply.headers:
            return reply
        target = urljoin(url, reply.headers["location"])
        if urlsplit(target)[:2] != urlsplit(url)[:2] and (secret or target[:8] != "https://"):
            raise ServiceError("the service redirects to another host; if it has moved, set url")
        url = target
    raise ServiceError(f"the service redirects more than {_MAX_REDIRECTS} times")

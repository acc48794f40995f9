"""What `system/http.py` adds to the library requests, to limit the time and size of a reply."""

import io
import logging
import socket
import ssl
from typing import Any

import requests
import urllib3
from requests.adapters import HTTPAdapter
from urllib3.exceptions import LocationParseError

from edgepv.core.deadline import cut
from edgepv.system.http import TooLargeError

_CHUNK_BYTES = 65536

# Its messages quote the address. A certificate goes unchecked only where the config says so.
logging.getLogger("urllib3").setLevel(logging.CRITICAL)
urllib3.disable_warnings(urllib3.exceptions.InsecureRequestWarning)


class Adapter(HTTPAdapter):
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


def first_cause(error: BaseException) -> OSError:
    """Returns the error of the socket or of TLS, which requests and urllib3 have wrapped."""
    chain = [error]
    while len(chain) < 20 and (cause := chain[-1].__cause__ or chain[-1].__context__):
        chain.append(cause)
    if any(isinstance(each, LocationParseError | UnicodeError) for each in chain):
        return socket.gaierror()
    return chain[-1] if isinstance(chain[-1], OSError) else OSError()

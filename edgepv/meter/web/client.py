"""Asking a device's own web server: directly, without redirects, bounded in size and in time."""

import ssl

from requests.auth import AuthBase, HTTPBasicAuth, HTTPDigestAuth

from edgepv.config.address import Address
from edgepv.config.meter_kinds import WebMeter
from edgepv.core.errors import InputError
from edgepv.disk.credentials import read_secret, tls_context
from edgepv.meter import payload
from edgepv.meter.polling import NoAnswerError, unreached
from edgepv.system.http import Reply, RequestError, TooLargeError, UnreachedError, request

MAX_REPLY_BYTES = 256 * 1024
TIME_LIMIT_S = 45.0  # a busy Envoy can need more than 25 s; pyenphase allows this long
_CONNECT_S = 4.0
LOGIN_STATUSES = (401, 403)
_TRY_LATER = (408, 429)
_HEADERS = {"Accept": "application/json", "Accept-Encoding": "identity", "Connection": "close"}


class StatusError(InputError):
    def __init__(self, message: str, status: int) -> None:
        super().__init__(message)
        self.status = status


class Web:
    def __init__(self, meter: WebMeter, scheme: str = "http", verify: bool = True) -> None:
        """`scheme` and `verify` are the defaults, which the meter's table can override."""
        scheme = meter.address.scheme or scheme
        self._port = meter.address.port or (443 if scheme == "https" else 80)
        self._url = f"{scheme}://{Address(meter.address.host, self._port)}"
        self._verify: bool | ssl.SSLContext = False
        if scheme == "https" and (verify if meter.verify_tls is None else meter.verify_tls):
            self._verify = tls_context(None, None, None)
        self._username = meter.username or "admin"
        self._meter = meter
        self._read_secrets()

    def _read_secrets(self) -> None:
        meter = self._meter
        self._refused = True  # until the secrets have been read and checked
        self._token, self._password = _secret(meter, "token_file"), _secret(meter, "password_file")
        if self._token and not (self._token.isascii() and self._token.isprintable()):
            raise InputError(f"token_file {meter.token_file}: must hold the token alone")
        # This object keeps the device's nonce for later requests, as a Shelly has only 32 to give.
        self._digest = HTTPDigestAuth(self._username, self._password) if self._password else None
        self._refused = False

    def json(self, path: str) -> object:
        body = self.get(path)
        try:
            return payload.decode(body, MAX_REPLY_BYTES)
        except InputError as error:
            raise InputError(str(error).replace("a message", "the reply")) from None

    def get(self, path: str) -> bytes:
        if self._refused:  # a renewed token, as an Envoy needs each year, works without a restart
            self._read_secrets()
        reply = self._request(path, self._digest)
        asks_for_digest = "digest" in reply.headers.get("www-authenticate", "").lower()
        if reply.status == 401 and self._password and not asks_for_digest:
            basic = HTTPBasicAuth(self._username.encode(), self._password.encode())
            reply = self._request(path, basic)
        if (status := reply.status) == 200:
            return reply.body
        if status >= 500 or status in _TRY_LATER:
            raise NoAnswerError(f"it is busy or failing (HTTP {status})")
        self._refused = status in LOGIN_STATUSES
        raise StatusError(f"{self._refusal(status, path)} (HTTP {status})", status)

    def _refusal(self, status: int, path: str) -> str:
        if status not in LOGIN_STATUSES:
            what = "redirects" if 300 <= status < 400 else "does not serve"
            return f"it {what} {path.partition('?')[0]}; check the address"
        if self._token:
            return "it refuses the token, which may have expired; renew token_file"
        if self._password:
            return "it refuses the login; check username and password_file"
        return "it asks for a login; give password_file or token_file"

    def _request(self, path: str, auth: AuthBase | None) -> Reply:
        bearer = {"Authorization": f"Bearer {self._token}"} if self._token else {}
        try:
            return request(
                self._url + path, headers=_HEADERS | bearer, auth=auth, verify=self._verify,
                limit_s=TIME_LIMIT_S, connect_s=_CONNECT_S, max_bytes=MAX_REPLY_BYTES,
            )  # fmt: skip
        except UnreachedError as error:
            raise unreached(error.cause, self._port, "check the address and the port") from None
        except TooLargeError as error:
            raise InputError(str(error)) from None
        except RequestError as error:
            raise NoAnswerError(str(error)) from None
        except KeyError:  # requests takes the fields of a challenge on trust
            self._refused = True
            raise InputError("it asks for a Digest login, but gives no realm or nonce") from None


def _secret(meter: WebMeter, key: str) -> str | None:
    try:
        return read_secret(path).strip() if (path := getattr(meter, key)) else None
    except InputError as error:
        raise InputError(f"{key} {error}") from None

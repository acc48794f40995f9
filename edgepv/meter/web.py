"""Asking a device's own web server: directly, without redirects, bounded in size and in time."""

import base64
import hashlib
import http.client
import re
import secrets
import ssl
import threading
from contextlib import closing, suppress

from edgepv.config.meter import MeterConfig
from edgepv.core.deadline import cut, deadline
from edgepv.core.errors import InputError
from edgepv.disk.credentials import read_secret, tls_context
from edgepv.meter import payload
from edgepv.meter.polling import NoAnswerError, unreached

MAX_REPLY_BYTES = 256 * 1024
TIME_LIMIT_S = 15.0  # an Envoy may need ten
_CONNECT_S = 4.0
LOGIN_STATUSES = (401, 403)
_TRY_LATER = (408, 429)


class StatusError(InputError):
    def __init__(self, message: str, status: int) -> None:
        super().__init__(message)
        self.status = status


class Web:
    def __init__(self, meter: MeterConfig, scheme: str = "http", verify: bool = True) -> None:
        """`scheme` and `verify` apply where the table does not say."""
        self._host = meter.address.host
        self._tls: ssl.SSLContext | None = None
        if (meter.address.scheme or scheme) == "https":
            if verify if meter.verify_tls is None else meter.verify_tls:
                self._tls = tls_context(None, None, None)
            else:
                self._tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
                self._tls.check_hostname, self._tls.verify_mode = False, ssl.CERT_NONE
        self._port = meter.address.port or (443 if self._tls else 80)
        self._username = meter.username or "admin"
        self._meter = meter
        self._read_secrets()

    def _read_secrets(self) -> None:
        meter = self._meter
        self._refused = True  # until they prove fit to send
        self._token, self._password = _secret(meter, "token_file"), _secret(meter, "password_file")
        if self._token and not (self._token.isascii() and self._token.isprintable()):
            raise InputError(f"token_file {meter.token_file}: must hold the token alone")
        self._refused = False

    def json(self, path: str) -> object:
        body = self.get(path)
        try:
            return payload.decode(body, MAX_REPLY_BYTES)
        except InputError as error:
            raise InputError(str(error).replace("a message", "the reply")) from None

    def get(self, path: str) -> bytes:
        if self._refused:  # an Envoy's token lasts a year, and its successor needs no restart
            self._read_secrets()
        status, challenge, body = self._request(path, self._token and f"Bearer {self._token}")
        if status == 401 and self._password:
            login = _login(challenge, self._username, self._password, path)
            status, _, body = self._request(path, login)
        if status == 200:
            return body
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

    def _request(self, path: str, authorization: str | None) -> tuple[int, str, bytes]:
        """The status, the challenge to log in, and the body."""
        connection = (
            http.client.HTTPSConnection(self._host, self._port, context=self._tls)
            if self._tls
            else http.client.HTTPConnection(self._host, self._port)
        )
        connection.timeout = _CONNECT_S
        headers = {"Accept": "application/json", "Connection": "close"}
        if authorization:
            headers["Authorization"] = authorization
        with closing(connection):
            try:
                connection.connect()
            except (OSError, UnicodeError) as error:
                raise unreached(error, self._port, "check the address and the port") from None
            return _exchange(connection, path, headers)


def _exchange(
    connection: http.client.HTTPConnection, path: str, headers: dict[str, str]
) -> tuple[int, str, bytes]:
    sock, late = connection.sock, threading.Event()
    sock.settimeout(None)

    def give_up() -> None:
        late.set()
        cut(sock)

    problem = f"no complete reply came within {TIME_LIMIT_S:g} s"
    with deadline(TIME_LIMIT_S, give_up), suppress(OSError, ValueError, http.client.HTTPException):
        connection.request("GET", path, headers=headers)
        with connection.getresponse() as reply:
            body = reply.read(MAX_REPLY_BYTES + 1)
            # A number that was cut short would still be a number.
            if not late.is_set() and (len(body) > MAX_REPLY_BYTES or not reply.length):
                return reply.status, reply.getheader("WWW-Authenticate", ""), body
    raise NoAnswerError(problem if late.is_set() else "its reply is broken off, or is not HTTP")


def _secret(meter: MeterConfig, key: str) -> str | None:
    try:
        return read_secret(path).strip() if (path := getattr(meter, key)) else None
    except InputError as error:
        raise InputError(f"{key} {error}") from None


def _login(challenge: str, username: str, password: str, path: str) -> str:
    """By Digest (RFC 7616) where that is asked for, as by a Shelly; else by Basic."""
    scheme, _, rest = challenge.partition(" ")
    if scheme.lower() != "digest":
        return "Basic " + base64.b64encode(f"{username}:{password}".encode()).decode()
    asked = {
        key.lower(): a or b for key, a, b in re.findall(r'(\w{1,20})=(?:"([^"]*)"|([^,\s]*))', rest)
    }
    algorithm = "SHA-256" if asked.get("algorithm", "").upper() == "SHA-256" else "MD5"

    def digest(*parts: str) -> str:
        return hashlib.new(algorithm.replace("-", ""), ":".join(parts).encode()).hexdigest()

    realm, nonce, cnonce = asked.get("realm", ""), asked.get("nonce", ""), secrets.token_hex(8)
    secret, request = digest(username, realm, password), digest("GET", path)
    fields = {"username": username, "realm": realm, "nonce": nonce, "uri": path, "cnonce": cnonce}
    fields["response"] = digest(secret, nonce, "00000001", cnonce, "auth", request)
    if "opaque" in asked:
        fields["opaque"] = asked["opaque"]
    quoted = ", ".join(f'{key}="{value}"' for key, value in fields.items())
    return f"Digest {quoted}, algorithm={algorithm}, qop=auth, nc=00000001"

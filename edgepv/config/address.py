"""Where a device is, as people write it: a host, with or without a scheme, a port and a path."""

import re
from dataclasses import dataclass
from urllib.parse import quote, urlsplit

from edgepv.core.errors import InputError

MAX_ADDRESS_CHARS = 2000


@dataclass(frozen=True)
class Address:
    host: str
    port: int | None = None
    scheme: str | None = None
    path: str = "/"  # with the query

    def __str__(self) -> str:
        """Return the address for messages, without the query, which may hold a key."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return host + (f":{self.port}" if self.port else "") + self.path.split("?")[0].rstrip("/")


def parse_address(key: str, text: str) -> Address:
    # The value is left out of the messages: it may hold a password.
    text = text.strip()
    if re.fullmatch(r"[0-9a-fA-F]{0,4}(:[0-9a-fA-F]{0,4}){2,7}", text):
        return Address(text)
    example = "http://192.168.1.21/status.json" if key == "url" else "192.168.1.20"
    wrong = InputError(f'{key} must be an address such as "{example}"')
    if len(text) > MAX_ADDRESS_CHARS or not text.isprintable():
        raise wrong
    try:
        parts = urlsplit(text if re.match(r"\w+://", text) else f"//{text}")
        host, port = parts.hostname or "", parts.port
    except ValueError:
        raise wrong from None
    if "@" in parts.netloc:
        raise InputError(
            f"{key} holds a login; take it out, and give it as username and password_file"
        )
    known_scheme = parts.scheme in ("", "http", "https")
    if not known_scheme or port == 0 or not re.fullmatch(r"[\w.:%-]{1,253}", host):
        raise wrong
    path = (parts.path or "/") + (f"?{parts.query}" if parts.query else "")
    return Address(host, port, parts.scheme or None, quote(path, safe="%/?&=:@+,;$!*'()[]~"))

"""The `[[output]]` and `[http]` tables."""

import re
import socket
from dataclasses import dataclass
from urllib.parse import urlsplit

from edgepv.config.tables import one_of
from edgepv.core.errors import InputError
from edgepv.core.site import require_range

# Each is a module of `edgepv.outputs.ems`.
FORMATS = ("evcc", "home-assistant", "emhass", "eos", "solcast")
EOS_INTERVALS_S = (900, 3600)


@dataclass(frozen=True)
class OutputConfig:
    format: str
    discovery_prefix: str | None = None  # Home Assistant's
    url: str | None = None  # of an EOS server to send the forecast to
    # EOS's optimisation interval; if left out, a push asks EOS for it.
    interval_s: int | None = None

    def __post_init__(self) -> None:
        if self.format.lower() == "predbat":
            raise InputError('Predbat reads format = "home-assistant" or "solcast"')
        object.__setattr__(self, "format", one_of("format", self.format, FORMATS))
        if (prefix := self.discovery_prefix) is not None:
            if self.format != "home-assistant":
                raise InputError('discovery_prefix belongs to format = "home-assistant"')
            if len(prefix) > 200 or not re.fullmatch(r"[\w-]+(/[\w-]+)*", prefix):
                raise InputError('discovery_prefix is a topic, such as "homeassistant"')
        if self.url is not None:
            if self.format != "eos":
                raise InputError(
                    'url belongs to format = "eos"; the other formats\' programs fetch the '
                    "forecast themselves"
                )
            if not _is_url(self.url):
                raise InputError('url is the address of EOS, such as "http://192.168.1.10:8503"')
        if self.interval_s is not None:
            if self.format != "eos":
                raise InputError('interval_s belongs to format = "eos"')
            if self.interval_s not in EOS_INTERVALS_S:
                raise InputError("interval_s is EOS's optimisation interval: 900 or 3600")


def _is_url(text: str) -> bool:
    try:
        url = urlsplit(text)
        return url.scheme in ("http", "https") and bool(url.hostname) and url.port != 0
    except ValueError:
        return False


@dataclass(frozen=True)
class HttpConfig:
    host: str = "127.0.0.1"
    port: int = 8765

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[a-zA-Z0-9.-]{1,63}|[0-9a-fA-F]*:[0-9a-fA-F]*:[\w:.%]*", self.host):
            raise InputError('host is the address to listen on; "0.0.0.0" serves the whole network')
        require_range("port", self.port, 0, 65535)

    @property
    def url(self) -> str:
        """The URL at which the gateway itself reaches the server."""
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        return f"http://{f'[{host}]' if ':' in host else host}:{self.port}/"

    @property
    def network_url(self) -> str | None:
        """The URL for other machines, or None if only the gateway can reach the server."""
        if self.host in ("localhost", "::1") or self.host.startswith("127."):
            return None
        if self.host not in ("0.0.0.0", "::"):
            return self.url
        return f"http://{socket.gethostname().partition('.')[0]}.local:{self.port}/"

"""The `[mqtt]` and `[uplink]` tables."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from edgepv.core.errors import InputError
from edgepv.core.site import require_range


@dataclass(frozen=True)
class MqttConfig:
    host: str = "127.0.0.1"
    port: int | None = None  # 1883, or 8883 with TLS
    username: str | None = None
    password_file: Path | None = None
    tls: bool = False
    ca_file: Path | None = None  # replaces the system's certificate authorities
    cert_file: Path | None = None
    key_file: Path | None = None
    prefix: str = "edgepv"

    def __post_init__(self) -> None:
        # The value is left out of the message: a URL may hold a password.
        if not re.fullmatch(r"[\w.-]{1,253}|[0-9a-fA-F]*:[0-9a-fA-F]*:[\w:.%]*", self.host):
            raise InputError('host must be a name or an address alone, such as "192.168.1.10"')
        if self.port is not None:
            require_range("port", self.port, 1, 65535)
        if self.username is not None and len(self.username) > 1000:
            raise InputError("username is longer than 1,000 characters")
        if self.password_file and not self.username:
            raise InputError("password_file needs a username")
        if (self.ca_file or self.cert_file or self.key_file) and not self.tls:
            raise InputError("ca_file, cert_file and key_file need tls = true")
        if self.key_file and not self.cert_file:
            raise InputError("key_file needs a cert_file")
        levels = re.fullmatch(r"[^$/+#][^/+#]*(/[^/+#]+)*", self.prefix[:201])
        if not levels or len(self.prefix) > 200 or not self.prefix.isprintable():
            raise InputError(
                'prefix is the start of a topic, such as "edgepv" or "home/solar": '
                "no '+' or '#', and no '/' at either end"
            )

    @property
    def address(self) -> tuple[str, int]:
        return self.host, self.port or (8883 if self.tls else 1883)

    def root_topic(self, site_name: str) -> str:
        return f"{self.prefix}/{site_name}"


@dataclass(frozen=True)
class UplinkConfig(MqttConfig):
    """The installer's broker. Without this table nothing is sent there."""

    host: str = field()  # required

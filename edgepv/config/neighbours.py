"""The `[neighbours]` table."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path

from edgepv.config.mqtt import MqttConfig
from edgepv.core.errors import InputError


@dataclass(frozen=True)
class NeighboursConfig:
    """With this table the gateway listens to the neighbours that its bundle names."""

    share: bool = False
    # The broker that the neighbours share, with the keys of `[mqtt]`. Without a host, the broker of
    # `[mqtt]` is used.
    host: str | None = None
    port: int | None = None
    username: str | None = None
    password_file: Path | None = None
    tls: bool | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    prefix: str | None = None

    def __post_init__(self) -> None:
        self.broker(MqttConfig())

    def broker(self, local: MqttConfig) -> MqttConfig:
        """Return the broker to use. The local broker's credentials never go to another broker."""
        given = {k: v for k, v in asdict(self).items() if v is not None and k != "share"}
        if self.host is not None:
            return MqttConfig(**given)
        for key in given.keys() - {"prefix"}:
            raise InputError(f"{key} needs a host; without one, the broker of [mqtt] is used")
        return replace(local, **given)

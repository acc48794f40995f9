"""The `[mqtt]` table."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class MqttConfig:
    host: str = "127.0.0.1"
    port: int = 1883
    username: str | None = None
    password_file: Path | None = None
    tls: bool = False
    prefix: str = "edgepv"

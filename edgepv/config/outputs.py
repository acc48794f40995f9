"""The `[[output]]` and `[http]` tables."""

from dataclasses import dataclass


@dataclass(frozen=True)
class OutputConfig:
    format: str


@dataclass(frozen=True)
class HttpConfig:
    host: str = "127.0.0.1"
    port: int = 8765

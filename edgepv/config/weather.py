"""The `[[weather]]` tables."""

from dataclasses import dataclass


@dataclass(frozen=True)
class WeatherConfig:
    provider: str = "open-meteo"
    url: str | None = None

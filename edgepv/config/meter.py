"""The `[[meter]]` tables."""

from dataclasses import dataclass


@dataclass(frozen=True)
class MeterConfig:
    topic: str | None = None
    unit: str = "W"
    json_path: str | None = None
    invert: bool = False
    preset: str | None = None

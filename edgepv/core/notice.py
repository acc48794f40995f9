"""A warning or a finding."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Notice:
    code: str  # stable, for automations
    message: str  # for the owner

"""Whether the sky as a satellite saw it arrives. It is shown to the owner, but is no warning."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class SatelliteStatus:
    state: Literal["working", "waiting", "failing", "uncovered", "off"]
    message: str

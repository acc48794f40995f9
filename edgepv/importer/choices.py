"""What the user may decide with a flag, and what the reader says of its own decisions."""

from dataclasses import dataclass, field
from datetime import date, tzinfo

# Watts or watt-hours in one of each.
USUAL_UNITS = {"W": 1.0, "kW": 1e3, "MW": 1e6, "Wh": 1.0, "kWh": 1e3, "MWh": 1e6}
UNITS = USUAL_UNITS | {"Ws": 1 / 3600, "kWs": 1 / 3.6, "MWs": 1e3 / 3.6, "Wmin": 1 / 60}
KINDS = ("power", "energy", "counter")
STAMPS = ("start", "middle", "end")


@dataclass(frozen=True)
class Choices:
    """The user's flags. What is None is worked out from the file, the sun and the kWp."""

    columns: tuple[str, ...] = ()
    unit: str | None = None
    kind: str | None = None
    decimal: str | None = None
    time_column: str | None = None
    first_day: date | None = None
    date_order: str | None = None
    zone: tzinfo | None = None
    stamp: str | None = None
    add: bool = False
    encoding: str | None = None


@dataclass
class ImportReport:
    """How some files were read: `findings` by topic, and `doubts` that deserve a look."""

    files: str
    findings: list[tuple[str, str]] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def note(self, topic: str, finding: str) -> None:
        if (topic, finding) not in self.findings:
            self.findings.append((topic, finding))


def is_power(unit: str) -> bool:
    return unit.endswith("W")


def quoted(text: str) -> str:
    """Quote a text from a file, shortened and safe to print."""
    return repr(text if len(text) <= 90 else f"{text[:30]}…{text[-59:]}")

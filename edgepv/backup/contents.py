"""What a backup or a restored gateway holds, in words for its owner."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from edgepv.core.times import format_date
from edgepv.daemon.state.learning import FILE_NAME as LEARNED_NAME
from edgepv.history.store import Store


@dataclass(frozen=True)
class Contents:
    readings: int
    span_s: tuple[int, int] | None
    runs: int
    days: int
    has_learned: bool
    bundles: int

    def __str__(self) -> str:
        readings = "no readings"
        if self.span_s:
            first, last = format_date(self.span_s[0]), format_date(self.span_s[1] - 1)
            readings = f"{self.readings:,} five-minute readings from {first} to {last}"
        parts = [readings, f"{self.runs:,} weather runs", f"{self.days:,} daily accounts"]
        parts += ["what was learned"] * self.has_learned
        parts += [f"{self.bundles} bundle{'s' * (self.bundles > 1)}"] * bool(self.bundles)
        return f"{', '.join(parts[:-1])} and {parts[-1]}"


def contents_of(folder: Path, names: Collection[str]) -> Contents:
    """Describe the history in `folder`, and the state directory whose files have these `names`."""
    with Store(folder) as store:
        readings, runs, days = (
            store.aggregate(t, "count(*)") for t in ("readings", "runs", "days")
        )
        span_s = store.span_s()
    bundles = sum(name.endswith((".bundle", ".group")) for name in names)
    return Contents(readings, span_s, runs, days, LEARNED_NAME in names, bundles)

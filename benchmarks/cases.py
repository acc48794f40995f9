"""The real sites and the periods on which they are scored."""

import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache

from benchmarks import shared_data
from edgepv.core.times import DAY_S, HOUR_S, parse_time
from edgepv.evaluation.backtest import Schedule
from edgepv.history.folder import SiteFolder, read_folder, read_weather

Row = Sequence[object]


@dataclass(frozen=True)
class DayAheadCase:
    """Scored from the site's 91st day on."""

    name: str
    at_h: int
    first: str
    last: str

    @property
    def from_s(self) -> int:
        return parse_time(self.first)

    @property
    def to_s(self) -> int:
        return parse_time(self.last) + DAY_S

    @property
    def schedule(self) -> Schedule:
        return Schedule(at_s=self.at_h * HOUR_S, to_s=self.to_s)


EIGHT = (
    *(DayAheadCase(f"gefcom-{zone}", 0, "2012-07-01", "2014-05-31") for zone in (1, 2, 3)),
    DayAheadCase("oibc", 15, "2022-09-17", "2023-10-14"),
    DayAheadCase("hebei-01", 16, "2018-09-29", "2019-06-09"),
    DayAheadCase("hebei-02", 16, "2018-10-21", "2019-06-09"),
    DayAheadCase("hebei-07", 16, "2018-09-29", "2019-06-09"),
    DayAheadCase("hebei-08", 16, "2018-09-29", "2019-06-09"),
)
OIBC = EIGHT[3]
HOME = DayAheadCase("home", 23, "2025-09-29", "2026-08-02")
# A site, the first day that is scored, and the leads in minutes.
NOWCASTS = (
    ("bangkok-ghi", "2023-09-13", (10, 30, 60, 180)),
    ("golden", "2013-03-09", (15, 30, 60, 180)),
)


@cache
def site_folder(name: str) -> SiteFolder:
    return read_folder(shared_data() / "sites" / name)


def oibc_with_peers() -> SiteFolder:
    """With the five PV forecasts that the contest supplied as further sources."""
    folder = site_folder("oibc")
    peers = read_weather(shared_data() / "sites" / "oibc" / "peer_forecasts.csv.gz")
    return replace(folder, runs=tuple(sorted((*folder.runs, *peers), key=lambda run: run.issue_s)))


def print_table(title: str, header: Sequence[str], rows: Iterable[Row]) -> None:
    """As Markdown, each row as soon as it is known."""
    print(f"\n## {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        cells = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def run_parts(*parts: Callable[[], None]) -> None:
    """Those that the command line names, or all."""
    if not shared_data().is_dir():
        print("Skipped: the real sites are not in ../shared/data.")
        return
    by_name = {part.__name__.replace("_", "-"): part for part in parts}
    for name in sys.argv[1:] or by_name:
        by_name[name]()

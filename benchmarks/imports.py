"""How often `edgepv import` settles a file's clock rightly, on real sites' power.

Each site's readings are written out with no word of their zone or stamp, in windows of a week and
of three months, under several clocks.
"""

import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from benchmarks import shared_data
from edgepv.config import load_config
from edgepv.core.errors import InputError
from edgepv.core.series import Readings
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, HOUR_S
from edgepv.history.folder import read_power, require_file
from edgepv.history.intervals import resample
from edgepv.importer import read_exports
from edgepv.importer.choices import Choices

SITES = ("gefcom-1", "gefcom-2", "oibc", "hebei-02", "hebei-07", "home", "golden", "bangkok")
OUTCOMES = ("right", "right, with a warning", "refused", "wrong, with a warning", "wrong")
_WINDOWS = {7: 6, 91: 2}  # days: how many for each site


def main() -> None:
    counts: dict[tuple[str, str], Counter[str]] = {}
    with tempfile.TemporaryDirectory() as scratch:
        for name in SITES:
            folder = shared_data() / "sites" / name
            site = load_config(folder / "site.toml").site
            local = ZoneInfo(site.timezone)
            clocks = {
                "local, start": (local, False),
                "local, end": (local, True),
                "UTC, start": (UTC, False),
            }
            for window in _windows(read_power(require_file(folder, "power.csv"))):
                for clock, (zone, at_end) in clocks.items():
                    outcome = _outcome(Path(scratch) / "export.csv", site, window, zone, at_end)
                    row = f"{window.step_s // 60} min", clock
                    counts.setdefault(row, Counter())[outcome] += 1
    print("| Rows | Clock and stamp |", " | ".join(OUTCOMES), "|")
    print("|---" * (2 + len(OUTCOMES)) + "|")
    for row, count in sorted(counts.items()):
        print("|", " | ".join([*row, *(str(count[outcome]) for outcome in OUTCOMES)]), "|")


def _windows(readings: Readings) -> Iterator[Readings]:
    length_s = np.full(len(readings.time_s), readings.step_s)
    for step_s in (step_s for step_s in (900, HOUR_S) if step_s >= readings.step_s):
        time_s, power_w = resample(readings.time_s, length_s, readings.power_w, step_s)
        for days, count in _WINDOWS.items():
            # Off midnight, so that the first and last row give nothing away.
            for start_s in np.linspace(time_s[0], time_s[-1] - days * DAY_S, count + 2)[1:-1]:
                window = Readings(time_s, step_s, power_w).between(start_s, start_s + days * DAY_S)
                if np.sum(window.power_w > 0) > 24:
                    yield window


def _outcome(path: Path, site: Site, true: Readings, zone: tzinfo, at_end: bool) -> str:
    moments = (datetime.fromtimestamp(t + true.step_s * at_end, zone) for t in true.time_s.tolist())
    rows = (f"{at:%Y-%m-%d %H:%M},{w:.0f}\n" for at, w in zip(moments, true.power_w, strict=True))
    path.write_text("Time,PV power (W)\n" + "".join(rows))
    try:
        got, (account,) = read_exports([path], site, Choices(), time.time())
    except InputError:
        return "refused"
    peaks = [each.time_s[np.round(each.power_w).argmax()] for each in (got, true)]
    warned = any("--timezone" in doubt for doubt in account.doubts)
    return ("right" if peaks[0] == peaks[1] else "wrong") + ", with a warning" * warned


if __name__ == "__main__":
    main()

"""How often `edgepv import` settles a file's clock rightly, on real sites' power.

Each site's readings are written out with no word of their zone or stamp, in windows of a week and
of three months, under several clocks. Then the whole command is timed on ten simulated years.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from benchmarks import shared_data
from edgepv.config import load_config
from edgepv.core.errors import InputError
from edgepv.core.series import Readings
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S
from edgepv.demo.roof import SITE_TOML
from edgepv.history.folder import read_power, require_file
from edgepv.history.intervals import resample
from edgepv.importer import read_exports
from edgepv.importer.choices import Choices
from edgepv.physics.almanac import sun_height

SITES = ("gefcom-1", "gefcom-2", "oibc", "hebei-02", "hebei-07", "home", "golden", "bangkok")
OUTCOMES = ("right", "right, with a warning", "refused", "wrong, with a warning", "wrong")
_LONG_FILES = {
    "Power": ("Time,PV power (W)", "%Y-%m-%d %H:%M:%S", ",{w:.1f}"),
    "A counter and power, in German": (
        "Datum;Zeit;Ertrag [kWh];Leistung [W]",
        "%d.%m.%Y;%H:%M",
        ";{kwh:.3f};{w:.1f}",
    ),
}
_WINDOWS = {7: 6, 91: 2}  # days: how many for each site


def main() -> None:
    counts: dict[tuple[str, str], Counter[str]] = {}
    with tempfile.TemporaryDirectory() as scratch:
        for name in SITES:
            folder = shared_data() / "sites" / name
            site = load_config(folder / "site.toml").site
            local = ZoneInfo(site.timezone)
            clocks = {
                "local, start": (local, False, None),
                "local, start, a trickle after dark": (local, False, _with_trickle),
                "local, start, a hill in the east": (local, False, _behind_a_hill),
                "local, end": (local, True, None),
                "UTC, start": (UTC, False, None),
            }
            for window in _windows(read_power(require_file(folder, "power.csv"))):
                for clock, (zone, at_end, change) in clocks.items():
                    true = change(window, site) if change else window
                    outcome = _outcome(Path(scratch) / "export.csv", site, true, zone, at_end)
                    row = f"{window.step_s // 60} min", clock
                    counts.setdefault(row, Counter())[outcome] += 1
    print("| Rows | Clock and stamp |", " | ".join(OUTCOMES), "|")
    print("|---" * (2 + len(OUTCOMES)) + "|")
    for row, count in sorted(counts.items()):
        print("|", " | ".join([*row, *(str(count[outcome]) for outcome in OUTCOMES)]), "|")
    print("\n| Ten years at 5 minutes | File | CPU time | Peak memory |\n|---|---|---|---|")
    for name, form in _LONG_FILES.items():
        print(f"| {name} | {' | '.join(_cost(*form))} |")


def _cost(header: str, time_form: str, value_form: str) -> tuple[str, str, str]:
    with tempfile.TemporaryDirectory() as scratch:
        config, export = Path(scratch, "site.toml"), Path(scratch, "export.csv")
        config.write_text(SITE_TOML)
        site, dice, total_kwh = load_config(config).site, np.random.default_rng(0), 1000.0
        zone, mark = ZoneInfo(site.timezone), "," if ";" in header else "."
        with export.open("w") as file:
            print(header, file=file)
            for day in range(16_500, 16_500 + 3653):
                time_s = day * DAY_S + np.arange(0, DAY_S, SLOT_S)
                power_w = (
                    site.capacity_w * sun_height(site, time_s).clip(0) * dice.uniform(0.3, 1, 288)
                )
                for at_s, w in zip(time_s.tolist(), power_w.tolist(), strict=True):
                    total_kwh += w / 12_000
                    values = value_form.format(w=w, kwh=total_kwh).replace(".", mark)
                    print(f"{datetime.fromtimestamp(at_s, zone):{time_form}}{values}", file=file)
        words = ["import", str(config), str(export), "--no-weather"]
        command = [sys.executable, "-m", "edgepv", *words]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            _, status, used = os.wait4(process.pid, 0)
        assert status == 0
        cpu_s, size = used.ru_utime + used.ru_stime, export.stat().st_size
    return f"{size / 1e6:.0f} MB", f"{cpu_s:.1f} s", f"{used.ru_maxrss / 1024:.0f} MiB"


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


def _with_trickle(true: Readings, site: Site) -> Readings:
    lately_lit = sun_height(site, true.time_s - 2 * HOUR_S) > 0
    return replace(true, power_w=np.maximum(true.power_w, 0.005 * site.capacity_w * lately_lit))


def _behind_a_hill(true: Readings, site: Site) -> Readings:
    early = (sun_height(site, true.time_s - HOUR_S) < 0) & (
        sun_height(site, true.time_s + 2 * HOUR_S) > 0
    )
    return replace(true, power_w=true.power_w * ~early)


def _outcome(path: Path, site: Site, true: Readings, zone: tzinfo, at_end: bool) -> str:
    moments = (datetime.fromtimestamp(t + true.step_s * at_end, zone) for t in true.time_s.tolist())
    rows = (f"{at:%Y-%m-%d %H:%M},{w:.0f}\n" for at, w in zip(moments, true.power_w, strict=True))
    path.write_text("Time,PV power (W)\n" + "".join(rows))
    try:
        got, (account,) = read_exports([path], site, Choices(), time.time())
    except InputError:
        return "refused"
    peaks = [each.time_s[np.round(each.power_w).argmax()] for each in (got, true)]
    warned = any("middle of the light" in doubt for doubt in account.doubts)
    return ("right" if peaks[0] == peaks[1] else "wrong") + ", with a warning" * warned


if __name__ == "__main__":
    main()

"""What is known of single makers' files, which neither their names nor their values tell."""

import itertools
import re
from collections.abc import Iterator, Sequence

from edgepv.core.times import HOUR_S
from edgepv.importer.words import plain

# Words of the time's and the value's headings and, on a second line, of the whole header; the
# shortest row that it holds for; and the stamp.
_STAMPS = (
    ("Sunny Portal", r".*(mean values|mittelwerte|valeurs moyennes|gemiddelde waarden|valori medi|"
     r"valores medios|meter change|zahleranderung)", 0, "end"),
    ("SMA", r".*\banalog\b", 0, "end"),
    ("Sunny WebBox", r"time stamp hh mm .*\b(pac|e total)\b", 0, "start"),
    ("Fronius", r"(date time|datum \w+) (\d+ )?energ(y|ie) (positiv )?ws\n", 0, "end"),
    ("Solar-Log", r"solar log\b|.*\ninv (1 )?pac (1 )?day sum", 0, "end"),
    ("Home Assistant", r"last changed sensor .* state\n", HOUR_S, "end"),
)  # fmt: skip
_SOLAR_LOG_LINE = re.compile(
    r'^\W*\w+\[\w+\+\+\] ?= ?"+([\d.]+(?: [\d:]+)?\|[^"\n]*)"', re.MULTILINE
)


def stamp_of(
    time_name: str, name: str, header: Sequence[str], step_s: int
) -> tuple[str, str] | None:
    """Which end of its interval a row's time is, and whose habit that is."""
    words = f"{plain(time_name)} {plain(name)}\n{' '.join(map(plain, header))}"
    known = (each for each in _STAMPS if step_s >= each[2] and re.match(each[1], words))
    return next(((stamp, maker) for maker, _, _, stamp in known), None)


def is_solar_log(text: str) -> bool:
    return bool(_SOLAR_LOG_LINE.search(text[:2000]))


def solar_log_rows(text: str) -> Iterator[list[str]]:
    """From lines such as m[mi++]="15.06.25 13:30:00|2199;2287;10559;400|…", a device to each bar.

    An inverter has its AC power, each string's power, the day's yield, each string's voltage and
    perhaps a temperature. A meter has no strings, and a weather sensor no yield.
    """

    def lines() -> Iterator[tuple[str, list[tuple[str, str, bool]]]]:
        for line in _SOLAR_LOG_LINE.finditer(text):
            time, *devices = line[1].split("|")
            fields = (device.split(";") for device in devices)
            yield time, [(each[0], each[len(each) // 2], len(each) > 3) for each in fields]

    header = ["Solar-Log time"]
    first_days = [devices for _, devices in itertools.islice(lines(), 1000)]
    for number, rows in enumerate(itertools.zip_longest(*first_days), 1):
        known = [row for row in rows if row and row[0].isdecimal() and row[1].isdecimal()]
        power_w, yield_wh = ([float(row[i]) for row in known] for i in (0, 1))
        # Even at a row a minute, the yield grows by a sixtieth of the power.
        counts = max(yield_wh, default=0) >= sum(power_w) / 500
        inverter = counts and all(row[2] for row in known)
        device = f"{'Inverter' if inverter else 'Meter or sensor'} {number}"
        header += [f"{device} power [W]", f"{device} {'yield' if inverter else 'energy'} [Wh]"]
    yield header
    for time, devices in lines():
        yield [time, *(value for device in devices for value in device[:2])]

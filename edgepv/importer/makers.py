"""What is known of particular makers' files, and cannot be told from their headings or values.

Each maker's layout is one entry in `PROFILES`.
"""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo

from edgepv.core.times import HOUR_S
from edgepv.importer.words import plain


@dataclass(frozen=True)
class Profile:
    """One maker's layout: the pattern `headings` recognises it, and the other fields describe it.

    `headings` is matched against two lines of plain words. The first has the headings of the time
    and of the value, and the second has the whole header. `clock` and `date` are patterns that are
    sought in the title, which is the text above the header, or in JSON the values beside the list.
    """

    maker: str
    headings: str
    stamp: str | None = None  # which end of its interval a row's time is
    least_step_s: int = 0  # `stamp` applies only to rows of at least this length
    time_column: str | None = None  # of several, the one whose zone is known
    clock: str | None = None  # with the groups `hours` east of UTC, and `summer` for one more
    date: str | None = None  # its group is the day of rows that have only a time of day


PROFILES = (
    Profile(
        "Sunny Portal",
        r".*(mean values|mittelwerte|valeurs moyennes|gemiddelde waarden|valori medi|"
        r"valores medios|meter change|zahleranderung)",
        stamp="end",
    ),
    Profile("SMA", r".*\banalog\b", stamp="end"),
    Profile(
        "Sunny Beam",
        r".*\n.*\b(e total|power)\b",
        clock=r"Tool SunnyBeam.*\|TZO=(?P<hours>[-+]?(1[0-3]|\d)([.,]\d+)?)(?P<summer>\|DST)?",
    ),
    Profile("Sunny WebBox", r"time stamp hh mm .*\b(pac|e total)\b", stamp="start"),
    Profile("Fronius", r"(date time|datum \w+) (\d+ )?energ(y|ie) (positiv )?ws\n", stamp="end"),
    Profile("Solar-Log", r"solar log\b|.*\ninv (1 )?pac (1 )?day sum", stamp="end"),
    Profile("Home Assistant", r"last changed sensor .* state\n", stamp="end", least_step_s=HOUR_S),
    Profile("SolisCloud", r".*\n.*\bpac pec\b", time_column="dataTimestamp"),
    Profile("Anker Solix", r".*\n.*\brods\b", date=r"\blocal_time (\S+)"),
)
_SOLAR_LOG_LINE = re.compile(
    r'^\W*\w+\[\w+\+\+\] ?= ?"+([\d.]+(?: [\d:]+)?\|[^"\n]*)"', re.MULTILINE
)


def _profiles(header: Sequence[str], time_name: str = "", name: str = "") -> Iterator[Profile]:
    words = f"{plain(time_name)} {plain(name)}\n{' '.join(map(plain, header))}"
    return (each for each in PROFILES if re.match(each.headings, words))


def stamp_of(
    time_name: str, name: str, header: Sequence[str], step_s: int
) -> tuple[str, str] | None:
    """Return which end of its interval a row's time is, and the maker, if the layout is known."""
    known = (each for each in _profiles(header, time_name, name) if step_s >= each.least_step_s)
    return next(((each.stamp, each.maker) for each in known if each.stamp), None)


def time_column_of(times: Sequence[str], header: Sequence[str]) -> str | None:
    named = (each.time_column for each in _profiles(header))
    return next((name for name in named if name in times), None)


def clock_of(header: Sequence[str], title: str) -> tzinfo | None:
    """Returns the zone to which the logger says that its clock was set."""
    for each in _profiles(header):
        if each.clock and (found := re.search(each.clock, title, re.IGNORECASE)):
            hours = float(found["hours"].replace(",", ".")) + bool(found["summer"])
            return timezone(timedelta(hours=hours))
    return None


def date_of(header: Sequence[str], title: str) -> str:
    """Return the text that gives the rows' date, or "" if there is none."""
    found = (re.search(each.date, title) for each in _profiles(header) if each.date)
    return next((match[1] for match in found if match), "")


def is_solar_log(text: str) -> bool:
    return bool(_SOLAR_LOG_LINE.search(text[:2000]))


def solar_log_rows(text: str) -> Iterator[list[str]]:
    """Yield a header and rows from lines such as m[mi++]="15.06.25 13:30:00|2199;2287;10559;400|…".

    Each bar begins a device. An inverter has its AC power, each string's power, the day's yield,
    each string's voltage and perhaps a temperature. A meter has no strings, and a weather sensor
    has no yield.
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

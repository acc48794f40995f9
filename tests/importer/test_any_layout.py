"""One known day of a simulated roof, in random combinations of layouts: right, or refused."""

import random
from dataclasses import dataclass
from datetime import UTC, timedelta

import numpy as np
import pytest

from edgepv.core.errors import InputError
from tests.support.exports import old_workbook_of, read, roof, workbook

pytestmark = pytest.mark.slow

DAYS = ("2025-01-28", "2025-04-17", "2025-06-15", "2025-09-15")
NAMES = (
    ("Inverter 1", "Inverter 2", "Inverter 3"),
    ("WRTP3C79", "WRTP469F", "WRTP4Q79"),
    ("Haus", "Garage", "Scheune"),
    ("PV east", "PV west", "carport"),
    ("Symo 8.2-3-M", "SB 3000TL", "shed"),
    ("2100451", "2100452", "1930007"),
)
SHARES = ((1,), (0.5, 0.5), (0.62, 0.38), (0.26, 0.33, 0.41), (0.5, 0.3, 0.2), (0.8, 0.1, 0.1))
UNITS = {"W": 1, "kW": 1e-3, "Wh": 1, "kWh": 1e-3, "Ws": 3600}
HEADINGS = {"w": ("Pac", "AC power"), "wh": ("Energy produced", "Ertrag")}
HEADINGS |= {"today_wh": ("Yield today",), "total_wh": ("Total yield", "Gesamtertrag")}
MESSAGES = ("Logging Start", "Info 017, Counter {}", "Grid fault {} cleared")


@dataclass
class Export:
    """The choices follow from the seed."""

    seed: int

    def __post_init__(self):
        dice = self.dice = random.Random(self.seed)
        self.true = roof(dice.choice(DAYS), 1)
        self.layout = dice.choice(["columns", "columns", "rows", "hours by days", "Solar-Log"])
        self.minutes = {"hours by days": 60, "Solar-Log": 5}.get(self.layout)
        self.minutes = self.minutes or dice.choice([5, 15, 30, 60])
        self.shares, self.names = dice.choice(SHARES), dice.choice(NAMES)
        self.field = dice.choice(list(HEADINGS))
        self.unit = dice.choice(["W", "kW"] if self.field == "w" else ["Wh", "kWh", "Ws"])
        self.flaw = dice.choice([None, "trickle", "late morning", "gap", "dip"])
        self.total = len(self.shares) > 1 and dice.random() < 0.3
        self.clock = dice.choice(["local", "local", "named UTC", "end"])
        self.messages, self.daytime = dice.random() < 0.3, dice.random() < 0.3
        self.form = dice.choice([",", ";", "\t", "xlsx", "xls"])
        power_w, lit = self.true.power_w.copy(), np.flatnonzero(self.true.power_w)
        if self.flaw == "trickle":
            power_w[lit[-1] : lit[-1] + dice.choice([12, 18, 24])] = dice.choice([10, 20, 30])
        if self.flaw == "late morning":
            power_w[: lit[0] + dice.choice([6, 12, 24])] = 0
        self.true = type(self.true)(self.true.site, self.true.time_s, power_w)

    def content(self):
        rows = self.true.rows(self.minutes)[:-1]
        if self.layout == "Solar-Log":
            return "\n".join(map(self._solar_log_line, rows[::-1]))
        if self.layout == "hours by days":
            day = self.dice.choice(["{:%Y-%m-%d} (kWh)", "{:%d.%m.%Y} [kWh]"]).format(rows[0].start)
            hour = self.dice.choice(["{0}", "{0:02}:00", "{0}-{1}"])
            table = [[hour.format(r.start.hour, r.start.hour + 1), r.wh / 1e3] for r in rows]
            return self._saved([["Hour", day], *table, ["Total", rows[-1].today_wh / 1e3]])
        counts = "_" in self.field
        if self.daytime and not counts:
            rows = [r for r in rows if r.w]
        if self.flaw == "gap" and not counts:
            rows = [r for r in rows if r.start.hour not in (9, 10)]
            self.true.power_w[108:132] = 0
        return self._saved(self._table(rows, at_end=counts or self.clock == "end"))

    def _table(self, rows, at_end):
        heading = f"{self.dice.choice(HEADINGS[self.field])} [{self.unit}]"
        shares = dict(zip(self.names, self.shares, strict=False)) | (
            {"Total": 1} if self.total else {}
        )
        time = "Time (UTC)" if self.clock == "named UTC" else "End time" if at_end else "Time"
        by_rows = self.layout == "rows"
        device = self.dice.choice(["Inverter", "Device name", "WR"])
        names = [device, heading] if by_rows else [f"{name} {heading}" for name in shares]
        table = [[time, *names, "Voltage [V]", "Description"]]
        for index, row in enumerate(rows):
            moment = row.end if at_end else row.start
            moment = moment.astimezone(UTC) if self.clock == "named UTC" else moment
            stamp, volts = f"{moment:%Y-%m-%d %H:%M:%S}", 228 + index % 7
            dips = self.flaw == "dip" and "_" in self.field and row.end.hour == 12
            value = getattr(row, self.field) * UNITS[self.unit] * (0.4 if dips else 1)
            if by_rows:
                table += ([stamp, name, value * by, volts, ""] for name, by in shares.items())
            else:
                table.append([stamp, *(value * by for by in shares.values()), volts, ""])
            if self.messages and index % 2:
                text = self.dice.choice(MESSAGES).format(index)
                when = f"{moment + timedelta(seconds=70):%Y-%m-%d %H:%M:%S}"
                table += [[when, *[""] * (len(names) + 1), text]] * 2
        return table

    def _solar_log_line(self, row):
        strings = len(self.names[0]) % 3 + 1
        devices = (
            ";".join(f"{v:.0f}" for v in (by * row.w, *[by * row.w / strings] * strings,
                                          by * row.today_wh, *[400] * strings))
            for by in self.shares
        )  # fmt: skip
        return f'm[mi++]="{row.end:%d.%m.%y %H:%M:%S}|{"|".join(devices)}"'

    def _saved(self, table):
        table = [[round(c, 4) if isinstance(c, float) else c for c in row] for row in table]
        if self.form in ("xlsx", "xls"):
            return workbook(Data=table) if self.form == "xlsx" else old_workbook_of(table)
        mark = "," if self.form == ";" else "."

        def text(cell):
            return f'"{cell}"' if isinstance(cell, str) else str(cell).replace(".", mark)

        return "\n".join(self.form.join(map(text, row)) for row in table)


def outcome(seed, folder):
    export = Export(seed)
    content = export.content()
    try:
        readings, (account,) = read(folder, content)
    except InputError as error:
        assert "--" in str(error), (vars(export), error)
        return "refused"
    # A counter's dip hides how its gain was shared between two hours.
    assert export.true.error(readings) < (0.15 if export.flaw == "dip" else 0.01), account
    energy_wh = readings.power_w.sum() * readings.step_s / 3600
    assert energy_wh == pytest.approx(export.true.power_w.sum() / 12, rel=0.005), account
    return "right"


def test_a_known_day_is_read_right_or_refused_with_a_flag(tmp_path):
    outcomes = [outcome(seed, tmp_path) for seed in range(200)]
    assert outcomes.count("right") > 0.85 * len(outcomes)

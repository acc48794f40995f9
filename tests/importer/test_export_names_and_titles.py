"""Devices' names, titles and loggers' mishaps that must not mislead. The roof is simulated."""

import json
import os
import subprocess
import sys
from dataclasses import replace
from zoneinfo import ZoneInfo

import pytest

from edgepv.core.errors import InputError
from edgepv.core.site import Array
from tests.support.exports import SITE, SITE_TOML, lines, read, roof

TRUE = roof("2025-05-20", 2)
ROWS = TRUE.rows(15)


def export(head, cells, rows=ROWS):
    return lines(head, rows, lambda r: f"{r.start:%F %H:%M}," + ",".join(map(str, cells(r))))


def right(folder, text, true=TRUE, **choices):
    readings, (account,) = read(folder, text, **choices)
    assert true.error(readings) < 0.005, account
    return account


@pytest.mark.parametrize("name", ["Symo GEN24 5.0", "Growatt MIN 3000TL-X", "SolarMax 3000S"])
def test_a_model_s_name_is_no_quantity(name, tmp_path):
    text = export(f"Time,{name} Pac (W),Kostal Pac (W)", lambda r: [0.6 * r.w, 0.4 * r.w])
    assert not right(tmp_path, text).doubts


@pytest.mark.parametrize("name", ["Red barn", "Storage shed", "Peak House"])
def test_an_inverter_with_a_misleading_name_is_added_or_named(name, tmp_path):
    def line(r):
        return f"{r.start:%F %H:%M},{name},{0.6 * r.w}\n{r.start:%F %H:%M},Roof,{0.4 * r.w}"

    assert not right(tmp_path, lines("Time,Inverter,Power (W)", ROWS, line)).doubts
    text = export(f"Time,{name} Pac (W),Roof Pac (W)", lambda r: [0.4 * r.w, 0.6 * r.w])
    assert f"'{name} Pac (W)' is left out" in read(tmp_path, text)[1][0].doubts[0]


def test_a_meter_among_inverters_is_not_added(tmp_path):
    def line(r):
        devices = (("Roof", 0.6), ("Shed", 0.4), ("Smart Meter", 0.3))
        return "\n".join(f"{r.start:%F %H:%M},{name},{share * r.w}" for name, share in devices)

    assert not right(tmp_path, lines("Time,Inverter,Active power (W)", ROWS, line)).doubts


@pytest.mark.parametrize(
    "head",
    [
        "Garage (W),Barn (W)",
        "Solarproduktion,Ext. Produktion",
        "PV - AC-coupled on output (W),PV - DC-coupled (W)",
    ],
)
def test_roofs_that_take_turns_to_lead_are_added(head, tmp_path):
    def cells(row):
        east = 0.8 if row.start.hour < 13 else 0.3
        return [east * row.w, (1 - east) * row.w]

    right(tmp_path, export(f"Time,{head}", cells))


def test_a_column_that_never_leads_may_be_a_part(tmp_path):
    text = export("Time,Garage (W),Barn (W)", lambda r: [r.w, max(r.w - 900, 0)])
    with pytest.raises(InputError, match="give --column"):
        read(tmp_path, text, replace(SITE, arrays=(Array(7),)))


def test_microinverters_under_their_serial_numbers_are_added(tmp_path):
    head = "Time," + ",".join(f"12194400{7 * i:04}" for i in range(12))
    right(tmp_path, export(head, lambda r: [r.w / 12] * 12))


def test_inverters_in_json_are_told_apart_by_their_serial_numbers(tmp_path):
    def inverter(serial, share):
        rows = [{"date": f"{r.start:%F %T}", "activePower": share * r.w} for r in ROWS]
        return {"serialNumber": serial, "telemetries": rows}

    right(tmp_path, json.dumps({"inverters": [inverter("7E1A", 0.6), inverter("7F20", 0.4)]}))


@pytest.mark.parametrize(
    ("head", "zone"),
    [
        ("Time zone: UTC\nTime", "UTC"),
        ("# timezone: America/New_York\nTime", "America/New_York"),
        ("timestampUtc", "UTC"),
        ("UTCTime", "UTC"),
        ("Time zone: (UTC+01:00) Amsterdam\nTime", SITE.timezone),
        ("Exported 2025-06-01 10:00 UTC\nTime", SITE.timezone),
    ],
)
def test_a_zone_in_a_title_or_within_a_word(head, zone, tmp_path):
    rows = [replace(r, start=r.start.astimezone(ZoneInfo(zone))) for r in ROWS]
    assert not right(tmp_path, export(f"{head},PV (W)", lambda r: [r.w], rows)).doubts


def test_a_stamp_that_nothing_decides_is_said_to_be_assumed(tmp_path):
    def stamps(time, **choices):
        text = export(f"{time},PV (W)", lambda r: [r.w])
        return dict(right(tmp_path, text, **choices).findings)["stamps"]

    assert "start of each 15 min, assumed" in stamps("Time") and "--stamp end" in stamps("Time")
    assert "--stamp" not in stamps("Start time") + stamps("Time", stamp="start")


@pytest.mark.parametrize(
    ("head", "form"),
    [
        (
            "Date;Time;Inverter No.;Periode [s];Energy [Ws]",
            "{t};1;300;{ws}\n{t};2;300;{ws}",
        ),
        ("#Date;Time" + ";INV;Pac;DaySum;Status" * 2, "{t};1;{w};{wh};7;2;{w};{wh};7"),
    ],
)
def test_a_maker_s_stamps_hold_for_several_inverters(head, form, tmp_path):
    def line(r):
        return form.format(t=f"{r.end:%d.%m.%Y;%T}", w=r.w / 2, ws=r.wh * 1800, wh=r.today_wh / 2)

    assert not right(tmp_path, lines(head, TRUE.rows(5, daytime=True), line)).doubts


@pytest.mark.parametrize("year", [1970, 2000])
def test_rows_from_before_the_clock_was_set_are_left_out(year, tmp_path):
    unset = f"{year}-01-01 00:03,2100\n{year}-01-01 00:18,2100\n"
    account = right(tmp_path, export("Time,PV (W)", lambda r: [r.w]) + unset)
    assert "clock was not set" in account.doubts[0]


def test_a_logger_s_mishaps_among_the_rows(tmp_path):
    text = export("Time,PV (W)", lambda r: [r.w])
    right(tmp_path, text.replace("\n2025-05-20 01:00", "\n" + "\0" * 40 + "2025-05-20 01:00"))
    right(tmp_path, text.replace("01:00,0.0", "01:00,#DIV/0!"))
    records = [json.dumps({"time": r.start.isoformat(), "pv_w": r.w}) for r in ROWS]
    right(tmp_path, "\n".join([*records[:50], "[WARN] connection lost", *records[50:]]))


def test_a_unit_with_a_dot(tmp_path):
    right(tmp_path, export("Time,Energy (W·s)", lambda r: [r.wh * 3600]))


def test_a_name_that_the_terminal_cannot_show(tmp_path):
    (tmp_path / "site.toml").write_text(SITE_TOML)
    (tmp_path / "a.csv").write_bytes(export("Time,PV Süd (W)", lambda r: [r.w]).encode())
    command = [sys.executable, "-m", "edgepv", "import", "site.toml", "a.csv", "--dry-run"]
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert rb"PV S\xfcd" in subprocess.check_output(command, cwd=tmp_path, env=ascii_only)


def grid(corner, days, hour, rows):
    def line(at):
        return f"{hour.format(rows[at])}," + ",".join(str(r.wh) for r in rows[at::24])

    return lines(",".join([corner, *(days.format(r.start) for r in rows[::24])]), range(24), line)


@pytest.mark.parametrize(
    ("corner", "days", "hour"),
    [
        ("Hour (Wh)", "{:%F}", "{0.start:%I %p}"),
        ("Yield (Wh) in May 2025\nHour", "{:%d}", "{0.start:%H:%M}"),
    ],
)
def test_hours_by_days_in_other_words(corner, days, hour, tmp_path):
    right(tmp_path, grid(corner, days, hour, TRUE.rows(60)))


def test_hours_by_days_keep_their_zone(tmp_path):
    rows = [replace(r, start=r.utc) for r in roof("2025-05-20", 3).rows(60)[2:50]]
    account = right(tmp_path, grid("Wh\nHour (UTC)", "{:%F}", "{0.start:%H}", rows))
    assert dict(account.findings)["zone"] == "UTC, as the file says"


def test_weeks_of_hours_by_days_below_each_other(tmp_path):
    true = roof("2025-05-12", 14)
    weeks = true.rows(60)[:168], true.rows(60)[168:]
    right(tmp_path, "\n".join(grid("Wh", "{:%F}", "{0.start:%H:%M}", w) for w in weeks), true)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("Exported 12.05.2025 10:00\n\nZeit;Leistung\n;kW\n", "no rows of readings"),
        ("<!DOCTYPE html><h1>Please log in</h1>", "web page or XML with no table"),
        ('{"error": "Invalid token"}', "server's error, 'Invalid token'"),
        ("Time,PV (W)\n12.05. 10:00,5\n12.05. 11:00,7\n", "rows such as '12.05. 11:00 7'"),
        (export("Time,PV (W)", lambda r: [r.w]).replace("2025-", "1970-"), "clock was not set"),
    ],
    ids=["title", "login page", "error", "no year", "1970"],
)
def test_a_refusal_names_its_cause(text, said, tmp_path):
    with pytest.raises(InputError, match=said):
        read(tmp_path, text)

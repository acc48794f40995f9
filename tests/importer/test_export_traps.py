"""Files that invite a wrong reading which would look right. The roof is simulated."""

import json
import re
from dataclasses import replace
from datetime import UTC, timedelta

import numpy as np
import pytest

from edgepv.core.errors import InputError
from edgepv.core.site import Array
from edgepv.importer.clock import parse_zone
from edgepv.importer.totals import daily_totals
from tests.support.exports import SITE, house_w, lines, old_workbook_of, read, roof

DAY, WEEK = ("2025-06-15", 1), ("2025-05-20", 8)


def export(head, rows, cells, stamp="start", time="Time"):
    def line(row):
        return ",".join([f"{getattr(row, stamp):%Y-%m-%d %H:%M}", *map(str, cells(row))])

    return lines(f"{time},{head}", rows, line)


def require_right(folder, text, true, within=0.005, **choices):
    readings, (account,) = read(folder, text, **choices)
    assert true.error(readings) < within and not account.doubts, account


@pytest.mark.parametrize(
    ("head", "shares"),
    [
        ("Solarproduktion [W],Summe Produktion [W],Ext. Produktion [W],SOC [%]", (0.7, 1, 0.3)),
        ("Solar production (W),Total production (W),SOC [%]", (0.7, 1)),
        ("PV power (W),Total power (W)", (0.6, 1)),
        ("PV roof (W),Balcony (W),Total (W)", (0.92, 0.08, 1)),
        ("Solarproduktion,Ext. Produktion,Summe Produktion", (0.92, 0.08, 1)),
        ("PV1 (W),PV2 (W),External PV (W),Total generation (W),SOC [%]", (0.4, 0.3, 0.3, 1)),
        ("Inverter 1 Pac (W),Inverter 2 Pac (W),Plant (W)", (0.3, 0.3, 1)),
        ("PV east (W),PV west (W)", (0.7, 0.3)),
        ("Haus Pac (W),Garage Pac (W)", (0.7, 0.3)),
        ("PV roof Pac (W),Fronius Pac (kW)", (0.7, 0.0003)),
        ("WR1 Pac (W),WR1 Pac L1 (W),WR2 Pac (W),WR2 Pac L1 (W)", (0.6, 0.2, 0.4, 0.13)),
        ("PV AC-coupled (W),PV DC-coupled (W),SOC [%]", (0.35, 0.65)),
        ("PV power (W),PV surplus (W)", (1, 0.3)),
    ],
)
def test_a_total_beats_its_parts_and_inverters_are_added(head, shares, tmp_path):
    def cells(row):
        return [*(row.w * share for share in shares), *[row.start.hour] * ("SOC" in head)]

    require_right(tmp_path, export(head, roof(*DAY).rows(15), cells), roof(*DAY))


@pytest.mark.parametrize(
    ("head", "shares"),
    [
        ("Produktion (W),Ext. Produktion (W)", (0.7, 0.3)),
        ("sensor.pv_power,sensor.pv_power_2", (0.51, 0.49)),
        ("PV power (W),Hoymiles (W)", (0.7, 0.3)),
        ("SB 3000 / Power [W],SB 2000 / Power [W]", (0.6, 0.4)),
    ],
)
def test_what_may_be_a_second_inverter_is_never_passed_over_in_silence(head, shares, tmp_path):
    text = export(head, roof(*DAY).rows(15), lambda r: [r.w * share for share in shares])
    try:
        said = read(tmp_path, text)[1][0].doubts[0]
    except InputError as error:
        said = str(error)
    assert "--column" in said
    require_right(tmp_path, text, roof(*DAY), columns=tuple(head.split(",")))


def test_numbered_inverters_that_are_polled_in_turn_are_added(tmp_path):
    def line(r):
        return "\n".join(
            f"{r.start + timedelta(seconds=7 * i):%Y-%m-%d %H:%M:%S},{i},{r.wh * share}"
            for i, share in ((1, 0.6), (2, 0.4))
        )

    text = lines("Time,Inverter No.,Yield [Wh]", roof().rows(15), line)
    require_right(tmp_path, text, roof())


def test_a_house_is_no_inverter(tmp_path):
    head = "Inverter active power (W),Home active power (W),Total power (W)"
    text = export(head, roof(*DAY).rows(15), lambda r: [r.w, house_w(r), r.w + house_w(r)])
    require_right(tmp_path, text, roof(*DAY))


def test_a_name_that_is_listed_can_be_given(tmp_path):
    head = f"PV {'long ' * 30}barn (W),PV shed (W),PV shed+ (W)"
    text = export(head, roof(*DAY).rows(15), lambda r: [r.w / 3] * 3)
    with pytest.raises(InputError) as refusal:
        read(tmp_path, text)
    listed = tuple(re.findall("'(.*?)'", str(refusal.value)))
    require_right(tmp_path, text, roof(*DAY), columns=listed)


@pytest.mark.parametrize("counter", ["Daily energy (kWh)", "E-Total (kWh)", "DaySum"])
def test_a_fine_counter_beats_snapshots_whatever_its_name(counter, tmp_path):
    def cells(row):
        return [row.w * (1.7 if row.end.minute % 10 else 0.5), round(row.today_wh / 1e3, 3)]

    text = export(f"Active power (W),{counter}", roof(*DAY).rows(5), cells, "end")
    require_right(tmp_path, text, roof(*DAY))


@pytest.mark.parametrize("field", ["today_wh", "total_wh"])
@pytest.mark.parametrize("left", [0, 0.3, 0.7])
@pytest.mark.parametrize("hours", [1, 5])
def test_a_counter_that_dips_and_comes_back_is_no_production(field, left, hours, tmp_path):
    def cells(row):
        return [
            getattr(row, field)
            * (left if row.end.day == 21 and 0 <= row.end.hour - 12 < hours else 1)
        ]

    readings, _ = read(tmp_path, export("Yield (Wh)", roof().rows(15), cells, "end"))
    true_w = {row.start.timestamp(): row.w for row in roof().rows(15)}
    true_w = np.array([true_w[time_s] for time_s in readings.time_s])
    assert readings.power_w.sum() == pytest.approx(true_w.sum(), rel=0.001)
    assert readings.power_w.max() <= roof().power_w.max()


@pytest.mark.parametrize(("days", "kwp"), [(WEEK, 20), (DAY, 60), (("2025-05-01", 25), 11)])
def test_far_less_than_the_kwp_is_said(days, kwp, tmp_path):
    text = export("PV (W)", roof(*days).rows(60), lambda r: [r.w])
    _, (account,) = read(tmp_path, text, replace(SITE, arrays=(Array(kwp),)))
    assert "an inverter may be missing" in account.doubts[0]


@pytest.mark.parametrize("days", [DAY, WEEK, ("2025-01-20", 8)])
@pytest.mark.parametrize("minutes", [5, 15, 60])
@pytest.mark.parametrize("flaw", ["evening", "all night", "late morning", "both"])
def test_a_trickle_or_a_late_morning_is_no_clock_error(days, minutes, flaw, tmp_path):
    true = roof(*days)
    lit = true.power_w > 0
    trickles = {"late morning": 0, "all night": 1}.get(flaw, np.roll(lit, 30))
    shaded = lit & ~np.roll(lit, 18) & (flaw in ("late morning", "both"))
    noise_w = np.random.default_rng(0).uniform(15, 25, len(lit))
    true = replace(true, power_w=np.where(lit, true.power_w * ~shaded, trickles * noise_w))
    readings, (account,) = read(tmp_path, export("PV (W)", true.rows(minutes), lambda r: [r.w]))
    assert true.error(readings) < 0.001, account
    # By the hour, a week of late mornings does look like stamps at the end.
    assert not account.doubts or (minutes == 60 and shaded.any())


def test_a_zone_that_the_file_names_is_doubted_but_not_overruled(tmp_path):
    text = export("PV (W)", roof(*WEEK).rows(15), lambda r: [r.w], time="Time (UTC)")
    readings, (account,) = read(tmp_path, text)
    assert readings.time_s[0] == roof(*WEEK).time_s[0] + 7200
    assert "--timezone" in account.doubts[0]
    require_right(tmp_path, text, roof(*WEEK), zone=parse_zone(SITE.timezone))


def test_a_few_days_in_another_zone_are_asked_about(tmp_path):
    text = export("PV (W)", roof().rows(15), lambda r: [r.w], "utc")
    with pytest.raises(InputError, match=r"too few days.* --timezone UTC, which fits"):
        read(tmp_path, text)
    require_right(tmp_path, text, roof(), zone=UTC)


@pytest.mark.parametrize(
    "head", ["Roof / PV power / Mean values [W]", "Leistung / Mittelwerte [W]"]
)
def test_a_maker_s_stamps_are_known(head, tmp_path):
    text = export(head, roof(*DAY).rows(15, daytime=True), lambda r: [r.w], "end")
    require_right(tmp_path, text, roof(*DAY))


@pytest.mark.parametrize(
    ("unit", "per_wh"),
    [("[Ws]", 3600), ("(kWs)", 3.6), ("[J]", 3600), ("(MJ)", 0.0036), ("Wmin", 60)],
)
def test_energy_in_seconds_and_minutes(unit, per_wh, tmp_path):
    text = export(f"PV energy {unit}", roof(*DAY).rows(15), lambda r: [r.wh * per_wh])
    require_right(tmp_path, text, roof(*DAY))


@pytest.mark.parametrize("day", ["{:%d.%m.%Y}", "{:%a %m/%d/%Y} (kWh)", "{:%Y-%m-%d} 00:00:00"])
@pytest.mark.parametrize(("hour", "first"), [("{}", 0), ("{}", 1), ("{}:00", 0), ("H{}", 1)])
@pytest.mark.parametrize("turned", [False, True])
def test_hours_by_days(day, hour, first, turned, tmp_path):
    true = roof("2025-05-10", 14)
    rows = true.rows(60)
    table = [["Hour", *(day.format(r.start) for r in rows[::24]), "Total"]]
    for at in range(24):
        kwh = [round(r.wh / 1e3, 4) for r in rows[at::24]]
        table.append([hour.format(at + first), *kwh, sum(kwh)])
    table = list(zip(*table, strict=True)) if turned else table
    require_right(tmp_path, old_workbook_of([["Production in kWh"], *table]), true)


@pytest.mark.parametrize("month", ["June 2025", "2025-06", "06/2025"])
def test_hours_by_numbered_days(month, tmp_path):
    rows = roof("2025-06-01", 30).rows(60)
    head = f"Yield (Wh) in {month}\nHour," + ",".join(map(str, range(1, 32)))
    text = lines(head, range(24), lambda at: f"{at}," + ",".join(str(r.wh) for r in rows[at::24]))
    require_right(tmp_path, text, roof("2025-06-01", 30))


@pytest.mark.parametrize("dated", ["every row", "the first"])
def test_a_date_beside_a_time_is_no_header_of_days(dated, tmp_path):
    def line(r):
        day = f"{r.start:%d.%m.%Y}" * (dated == "every row" or not r.start.hour)
        return f"{day};{r.start:%H:%M};{r.w:.0f}"

    require_right(tmp_path, lines("Datum;Zeit;PV (W)", roof().rows(60), line), roof())


def test_a_sensor_and_a_meter_of_a_solar_log_are_no_inverters(tmp_path):
    def line(r):
        inverter = f"{r.w:.0f};{r.w / 2:.0f};{r.w / 2:.0f};{r.today_wh:.0f};400;400;41"
        sensor, meter = f"{r.w / 5:.0f};30;21;2", f"{house_w(r)};{400 * r.end.hour}"
        return f'm[mi++]="{r.end:%d.%m.%y %H:%M:%S}|{sensor}|{inverter}|{meter}"'

    rows = roof().rows(5, daytime=True)[::-1]
    files = {
        f"min2505{d}.js": lines("", [r for r in rows if r.end.day == d], line)
        for d in range(20, 24)
    }
    require_right(tmp_path, files, roof())


@pytest.mark.parametrize(
    "message", ["{},Grid fault {}", "{},,Restart, code {}", "{} Event {} logged", "{},-,Reboot"]
)
def test_messages_among_the_rows_cost_nothing(message, tmp_path):
    def line(row):
        later = f"{row.start + timedelta(seconds=100):%Y-%m-%d %H:%M:%S}"
        return f"{row.start:%Y-%m-%d %H:%M:%S},{row.wh},\n{message.format(later, row.start.minute)}"

    require_right(tmp_path, lines("Time,Yield (Wh),Event", roof().rows(15), line), roof())


def test_json_may_have_comments(tmp_path):
    rows = [{"time": r.start.isoformat(), "pv_w": r.w, "url": "//#"} for r in roof(*DAY).rows(15)]
    text = "// saved from the portal\n" + json.dumps(rows).replace("}, ", "}, /* next */", 3)
    require_right(tmp_path, text, roof(*DAY))


def test_a_total_says_how_much_of_the_day_is_missing(tmp_path):
    rows = [r for r in roof().rows(15, daytime=True) if r.start.day != 22]
    rows = [r for r in rows if not (r.start.day == 21 and r.start.hour in (12, 13, 14))]
    readings, _ = read(tmp_path, export("PV (W)", rows, lambda r: [r.w]))
    whole, part, _, total = daily_totals(readings, SITE)
    assert whole.endswith("kWh") and total.endswith("1 more in between, with no readings")
    assert re.search(r"part of the day: 3\.\d h, with 3\d % of its sun, missing", part)

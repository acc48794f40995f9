"""Columns, units, counters and several files. The roof is simulated."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from edgepv.core.errors import InputError
from edgepv.core.site import Array
from tests.support.exports import SITE, house_w, lines, read, roof

WEEK = ("2025-05-20", 8)


def export(head, rows, cells, stamp="start"):
    return lines(f"Time,{head}", rows, lambda r: f"{getattr(r, stamp):%Y-%m-%d %H:%M},{cells(r)}")


def kwh(readings):
    return readings.power_w.sum() * readings.step_s / 3.6e6


@pytest.mark.parametrize("scale", [1, 1e3])
@pytest.mark.parametrize("field", ["w", "wh", "today_wh", "total_wh"])
@pytest.mark.parametrize("minutes", [5, 15, 60])
def test_kind_and_unit_follow_from_the_kwp(scale, field, minutes, tmp_path):
    stamp = "end" if "_" in field else "start"
    text = export("value", roof(*WEEK).rows(minutes), lambda r: getattr(r, field) / scale, stamp)
    readings, (account,) = read(tmp_path, text)
    assert roof(*WEEK).error(readings) < 0.001, account


def test_a_dull_day_that_fits_two_units_names_both(tmp_path):
    text = export("value", roof(days=1).rows(15), lambda r: round(r.w / 4))
    with pytest.raises(InputError, match="--unit W or --unit Wh"):
        read(tmp_path, text)
    assert roof(days=1).error(read(tmp_path, text, unit="Wh")[0]) < 0.005


@pytest.mark.parametrize(
    ("head", "value", "unit"),
    [
        ("Erzeugung [kWh]", lambda r: r.w / 1e3, "kW"),
        ("PV (W)", lambda r: r.w / 1e3, "kW"),
        ("PV (kW)", lambda r: r.w, "W"),
        ("PV (W)", lambda r: r.today_wh / 10, "Wh"),
    ],
)
def test_a_unit_that_cannot_be_true_is_refused_until_the_flag_is_given(head, value, unit, tmp_path):
    text = export(head, roof().rows(5), value)
    with pytest.raises(InputError, match=f"--unit {unit}"):
        read(tmp_path, text)
    share = kwh(read(tmp_path, text, unit=unit)[0]) / (roof().power_w.sum() / 12e3)
    assert share == pytest.approx(0.1 if unit == "Wh" else 1)


def test_a_counter_whose_points_may_be_thousands_names_the_flag(tmp_path):
    text = export("kWh", roof().rows(60), lambda r: f"{r.total_wh // 1000 / 1000:.3f}", "end")
    with pytest.raises(InputError, match="--decimal"):
        read(tmp_path, text)
    total_kwh = roof().power_w.sum() / 12e3
    assert kwh(read(tmp_path, text, decimal=",")[0]) == pytest.approx(total_kwh, abs=1)


def test_more_than_the_kwp_explains_is_doubted(tmp_path):
    small = replace(SITE, arrays=(Array(2),))
    _, (account,) = read(tmp_path, export("PV (W)", roof().rows(15), lambda r: r.w), small)
    assert "check kwp" in account.doubts[0]


def counter_error(tmp_path, value, minutes=5, daytime=False):
    rows = roof().rows(minutes, daytime)
    readings, (account,) = read(tmp_path, export("Yield (kWh)", rows, value, "end"))
    return roof().error(readings), readings, account


def at_noon(row, day=21):
    return (row.end.day, row.end.hour, row.end.minute // 15) == (day, 12, 0)


@pytest.mark.parametrize(
    "value",
    [
        lambda r: r.total_wh / 1e3 * (r.w > 0),
        lambda r: r.total_wh / 1e3 if r.w else "",
        lambda r: r.total_wh / 1e3 * (not at_noon(r)),
        lambda r: r.today_wh / 1e3 * (not at_noon(r)),
        lambda r: 4294967.295 if at_noon(r) and not r.end.minute else r.total_wh / 1e3,
        lambda r: "unavailable" if at_noon(r) else r.today_wh / 1e3,
    ],
    ids=["0 at night", "blank at night", "0 offline", "daily, 0 offline", "spike", "unavailable"],
)
def test_a_counters_glitches_cost_no_energy(value, tmp_path):
    error, _, account = counter_error(tmp_path, value)
    assert error < 0.005, account


@pytest.mark.parametrize("jump_kwh", [-31_400, -9000, 50_000])
def test_a_counter_that_is_replaced_loses_one_row(jump_kwh, tmp_path):
    swap = roof().rows(5)[430].end
    error, readings, _ = counter_error(
        tmp_path, lambda r: r.total_wh / 1e3 + jump_kwh * (r.end > swap)
    )
    assert error < 0.005
    assert readings.power_w.max() < 5000


def test_a_coarse_counter_does_not_look_like_outages(tmp_path):
    _, readings, _ = counter_error(tmp_path, lambda r: r.total_wh // 500 / 2)
    assert kwh(readings) == pytest.approx(roof().power_w.sum() / 12e3, abs=0.5)
    bright = np.isin(readings.time_s, roof().time_s[roof().power_w > 1000])
    assert np.mean(readings.power_w[bright] == 0) < 0.02


def test_what_a_counter_gained_in_a_long_gap_is_left_out_and_told(tmp_path):
    rows = [r for r in roof().rows(60) if r.start.day != 21]
    readings, (account,) = read(tmp_path, export("Wh", rows, lambda r: r.total_wh, "end"))
    assert kwh(readings) == pytest.approx(sum(r.wh for r in rows) / 1e3)
    assert "kWh counted in gaps" in dict(account.findings)["gaps"]


def test_a_gap_stays_a_gap_and_standby_is_no_production(tmp_path):
    rows = [r for r in roof().rows(15) if r.start.hour != 12]
    text = export("PV (W)", rows, lambda r: "offline" if r.start.hour == 13 else r.w or -8)
    readings, _ = read(tmp_path, text)
    assert len(readings.time_s) == 4 * 22 * 4
    assert readings.power_w.min() == 0


def test_hourly_means_and_then_single_readings(tmp_path):
    old = [f"{r.utc:%Y-%m-%dT%H:%M:%S}Z,{r.w}" for r in roof().rows(60)[:48]]
    new = [
        f"{r.utc + timedelta(seconds=s):%Y-%m-%dT%H:%M:%S}Z,{r.w}"
        for r in roof().rows(5)[576:]
        for s in (1, 17 + r.start.minute, 250)
    ]
    readings, _ = read(tmp_path, "\n".join(["last_changed,power", *old, *new]))
    assert roof().error(readings) < 0.002


def test_two_columns_that_could_be_it_are_listed_and_can_be_added(tmp_path):
    text = export(
        "PV east (W),PV west (W)", roof().rows(15), lambda r: f"{r.w * 0.49},{r.w * 0.51}"
    )
    with pytest.raises(InputError, match=r"--column.*'PV east \(W\)', 'PV west \(W\)'"):
        read(tmp_path, text)
    assert roof().error(read(tmp_path, text, columns=("EAST", "pv west (w)"))[0]) < 0.001
    with pytest.raises(InputError, match="no column of numbers is named 'north'"):
        read(tmp_path, text, columns=("north",))


@pytest.mark.parametrize("head", ["PV barn (W),PV garage (W)", "Power 1 (W),Power 2 (W)", ","])
def test_two_halves_are_neither_added_nor_halved_on_a_guess(head, tmp_path):
    with pytest.raises(InputError, match="several columns could be"):
        read(tmp_path, export(head, roof().rows(15), lambda r: f"{r.w / 2},{r.w / 2}"))


def test_a_fast_logger_that_was_down_leaves_a_gap(tmp_path):
    rows = [r for r in roof(days=1).rows(5) if not (r.start.hour == 12 and r.start.minute < 45)]
    ticks = [(r.start + timedelta(seconds=s), r.w) for r in rows for s in range(3, 300, 20)]
    readings, _ = read(tmp_path, lines("Time,PV (W)", ticks, lambda t: f"{t[0]},{t[1]}"))
    assert len(readings.time_s) == 288 - 8


@pytest.mark.parametrize(
    ("head", "value"),
    [
        ("Grid feed-in (W)", lambda r: max(r.w - house_w(r), 0)),
        ("PV self-consumption (W)", lambda r: min(r.w, house_w(r))),
        ("PV forecast (W)", lambda r: r.w),
        ("Irradiance (W/m²)", lambda r: r.w / 5),
        ("Power (W)", house_w),
        ("Power (W)", lambda r: house_w(r) - r.w),
    ],
)
def test_what_is_not_production_is_never_taken_for_it(head, value, tmp_path):
    with pytest.raises(InputError, match="no column looks like PV production"):
        read(tmp_path, export(head, roof().rows(15), value))


def test_behind_a_battery_the_panels_side_is_taken(tmp_path):
    text = export(
        "Pac (W),Ppv (W),SOC (%)", roof().rows(15), lambda r: f"{r.w / 2},{r.w},{r.start.hour}"
    )
    assert roof().error(read(tmp_path, text)[0]) < 0.001


def test_power_at_night_is_doubted(tmp_path):
    _, (account,) = read(tmp_path, export("PV (W)", roof().rows(15), lambda r: max(r.w, 400)))
    assert "while the sun is down" in account.doubts[0]


def test_files_may_overlap_and_differ_in_step_and_make(tmp_path):
    files = {
        "a.csv": export("PV (W)", roof().rows(15)[:200], lambda r: r.w),
        "b.csv": export("PV (W)", roof().rows(15)[100:288], lambda r: r.w),
        "c.csv": export("Ertrag (kWh)", roof().rows(60)[48:], lambda r: r.wh / 1e3),
    }
    readings, accounts = read(tmp_path, files)
    assert (roof().error(readings) < 0.001, readings.step_s, len(accounts)) == (True, 900, 2)


@pytest.mark.parametrize("other", ["PV (W)", "Leistung (W)"])
def test_two_inverters_files_are_added_only_when_told(other, tmp_path):
    files = {
        "a.csv": export("PV (W)", roof().rows(15), lambda r: 0.7 * r.w),
        "b.csv": export(other, roof().rows(15, daytime=True), lambda r: 0.3 * r.w),
    }
    with pytest.raises(InputError, match="--add"):
        read(tmp_path, files)
    assert roof().error(read(tmp_path, files, add=True)[0]) < 0.001


def test_a_sum_that_lacks_an_inverter_is_left_out(tmp_path):
    files = {
        "a.csv": export("PV (W)", roof().rows(60), lambda r: r.w / 2),
        "b.csv": export("PV (W)", roof().rows(60)[24:], lambda r: r.w / 2),
    }
    readings, _ = read(tmp_path, files, add=True)
    assert readings.between(0, roof().time_s[288]).power_w.max() < 100


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ("2025-05-20 10:00,1.2.3", r"line 12: '1\.2\.3' is not a number"),
        ("2025-05-20 10:00,1,234", "line 12: more cells than the header"),
        ("2025-05-32 10:00,12", "line 12: '2025-05-32 10:00' is not a time"),
    ],
)
def test_a_bad_cell_is_named_with_its_line(wrong, message, tmp_path):
    rows = export("PV (W)", roof().rows(60), lambda r: round(r.w)).split("\n")
    with pytest.raises(InputError, match=message):
        read(tmp_path, "\n".join([*rows[:11], wrong, *rows[12:]]))


def test_a_row_without_a_time_is_told(tmp_path):
    text = export("PV (W)", roof().rows(60), lambda r: r.w).replace("2025-05-20 10:00", "######")
    assert "line 12" in read(tmp_path, text.replace("######", "n/a"))[1][0].doubts[0]

"""Sensors that are written on change, coarse counters, and makers' layouts. All are simulated."""

import json
from datetime import UTC, timedelta

import numpy as np
import pytest

from edgepv.core.times import DAY_S
from edgepv.physics.almanac import sun_height
from tests.support.exports import SITE, lines, read, roof

DAY, AUTUMN_DAY = roof("2025-06-15", 1), roof("2025-11-03", 1)


def kwh(readings):
    return readings.power_w.sum() * readings.step_s / 3.6e6


def history(sensors, leave_out=lambda row: False):
    """Home Assistant's download: a row for each sensor and each change."""
    text = ["entity_id,state,last_changed"]
    for name, power_of in sensors.items():
        last = None
        for row in DAY.rows(5):
            if (value := round(power_of(row))) != last and not leave_out(row):
                at = row.start.astimezone(UTC) + timedelta(seconds=7)
                text.append(f"sensor.{name},{value},{at:%Y-%m-%dT%H:%M:%S}.000Z")
                last = value
    return "\n".join(text)


def true_kwh(power_of):
    return sum(map(power_of, DAY.rows(5))) / 12_000


@pytest.mark.parametrize("ripple_w", [0, 1])
def test_a_clipped_sensor_that_is_written_on_change_loses_nothing(ripple_w, tmp_path):
    limit_w = 0.6 * max(row.w for row in DAY.rows(5))

    def clipped(row):
        return min(row.w, limit_w - ripple_w * (row.start.minute >= 30))

    readings, _ = read(tmp_path, history({"pv_power": clipped}))
    assert kwh(readings) == pytest.approx(true_kwh(clipped), rel=0.005)


def test_a_logger_that_was_down_still_leaves_its_gaps(tmp_path):
    def was_down(row):
        return row.start.hour in (8, 17) and row.start.minute < 40

    readings, _ = read(tmp_path, history({"pv_power": lambda row: row.w}, was_down))
    assert kwh(readings) == pytest.approx(true_kwh(lambda r: r.w * (not was_down(r))), rel=0.01)


@pytest.mark.parametrize("efficiency", [1, 0.965])
@pytest.mark.parametrize("facing_apart", [True, False])
def test_a_sensor_that_adds_up_the_others_is_their_total(efficiency, facing_apart, tmp_path):
    def east(row):
        return 0.45 * row.w * (1 - row.start.hour / 24 if facing_apart else 0.4)

    sensors = {
        "solar_both": lambda row: 0.45 * row.w * efficiency,
        "solar_east": east,
        "solar_west": lambda row: 0.45 * row.w - east(row),
    }
    readings, _ = read(tmp_path, history(sensors))
    assert kwh(readings) == pytest.approx(true_kwh(sensors["solar_both"]), rel=0.01)


def test_whole_kwh_follow_the_sun_and_each_day_keeps_its_energy(tmp_path):
    rows, count = list(roof("2025-06-15", 3).rows(10)), [7310.4]
    for row in rows:
        count.append(count[-1] + 0.3 * row.w / 6000)
    text = "Time,Total yield (kWh)\n" + "".join(
        f"{row.start:%Y-%m-%d %H:%M},{int(each)}\n" for row, each in zip(rows, count, strict=False)
    )
    readings, _ = read(tmp_path, text)
    height = sun_height(SITE, readings.time_s + readings.step_s / 2)
    assert np.all(readings.power_w[height > 0.2] > 0) and not readings.power_w[height < -0.1].any()
    assert readings.power_w.max() < 1.3 * 0.3 * max(row.w for row in rows)
    first_day = readings.between(0, readings.time_s[0] + DAY_S)
    assert kwh(first_day) == pytest.approx(int(count[144]) - int(count[0]), abs=0.001)


def require_right(folder, files, true=DAY, **choices):
    readings, accounts = read(folder, files, **choices)
    assert true.error(readings) < 0.01 and not accounts[0].doubts, accounts


def test_a_heading_may_begin_with_a_hash_and_leave_most_names_blank(tmp_path):
    head = "# saved by hand, roof,,,,,,,,\n#Time,PV power(W),,,voltage(V),,,,status,"
    text = lines(head, DAY.rows(5), lambda r: f"{r.start:%Y-%m-%d %H:%M},{r.w},,,230,,,,ok,")
    require_right(tmp_path, text)


@pytest.mark.parametrize(("title", "hours"), [("TZO=1|DST", 2), ("TZO=1|STD", 1), ("TZO=0|DST", 1)])
def test_a_sunny_beam_says_how_its_clock_was_set(title, hours, tmp_path):
    total = [1000.0]

    def line(row):
        total[0] += row.w / 6000
        return f"{row.end.astimezone(UTC) + timedelta(hours=hours):%d.%m.%Y %H:%M};{total[0]:.3f}"

    head = f"sep=;\nVersion CSV|Tool SunnyBeam2|{title}\n\n;E-Total\n;Counter\nDD.MM.YYYY HH:mm;kWh"
    require_right(tmp_path, lines(head, AUTUMN_DAY.rows(10), line), AUTUMN_DAY)


def test_anker_dates_its_list_beside_it_unless_the_files_name_does(tmp_path):
    def reply(day):
        power = [{"time": f"{r.start:%H:%M}", "value": r.w, "rods": None} for r in DAY.rows(20)]
        return json.dumps({"data": {"power": power, "local_time": f"{day} 23:10"}}).encode()

    require_right(tmp_path, {"reply.json": reply("2025-06-15")})
    require_right(tmp_path, {"2025-06-15.json": reply("2025-06-20")})


@pytest.mark.parametrize("choices", [{}, {"columns": ("pac",)}])
def test_solis_has_amps_beside_its_power_and_one_time_that_is_sure(choices, tmp_path):
    records = [
        {
            "timeStr": f"{row.start + timedelta(hours=6):%Y-%m-%d %H:%M:%S}",
            "dataTimestamp": f"{row.start.timestamp():.0f}000",
            **{"pac": row.w, "pacPec": "0.001", "iAc1": row.w / 230, "iPv1": row.w / 500},
            "uPv10": 500 * (row.w > 0),
        }
        for row in DAY.rows(10)
    ]
    require_right(tmp_path, {"day.json": json.dumps({"data": records}).encode()}, **choices)

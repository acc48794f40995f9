"""What the sun and the rows' order settle of a file's clock. The roof is simulated."""

from datetime import UTC, date, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from edgepv.core.errors import InputError
from edgepv.core.site import Array, Site
from edgepv.core.times import DAY_S, HOUR_S, parse_time
from edgepv.importer.clock import parse_zone, to_utc
from edgepv.physics import almanac
from edgepv.physics.ephemeris import compute_sun
from tests.support.exports import SITE, lines, read, roof

LOCAL = ZoneInfo(SITE.timezone)
WINTER_TIME = timezone(timedelta(hours=1))
SPRING, AUTUMN = ("2025-03-24", 13), ("2025-10-20", 13)


def export(rows, zone=LOCAL, stamp="start", form="%Y-%m-%d %H:%M"):
    return lines(
        "Time,Power (W)", rows, lambda r: f"{getattr(r, stamp).astimezone(zone):{form}},{r.w:.1f}"
    )


@pytest.mark.parametrize("days", [SPRING, AUTUMN])
@pytest.mark.parametrize("zone", [LOCAL, UTC, WINTER_TIME])
@pytest.mark.parametrize(
    ("minutes", "stamp"), [(5, "start"), (30, "end"), (60, "start"), (60, "end")]
)
def test_zone_and_stamp_are_found_across_a_clock_change(days, zone, minutes, stamp, tmp_path):
    rows = roof(*days).rows(minutes, daytime=True)
    readings, (account,) = read(tmp_path, export(rows, zone, stamp))
    assert roof(*days).error(readings) < 0.001, account
    assert (readings.step_s, account.doubts) == (60 * minutes, [])


@pytest.mark.parametrize("days", [SPRING, AUTUMN])
@pytest.mark.parametrize("way", [1, -1])
def test_days_of_23_and_25_hours_keep_every_row(days, way, tmp_path):
    readings, _ = read(tmp_path, export(roof(*days).rows(15)[::way]))
    assert np.array_equal(readings.time_s, roof(*days).time_s[::3])


def test_an_hour_that_comes_twice_is_told_by_its_order_and_one_that_never_came_is_dropped():
    autumn_s = parse_time("2025-10-26T02:00")
    time_s, _ = to_utc(autumn_s + np.array([0, 1800, 0, 1800, 3600]), LOCAL)
    assert (time_s - autumn_s).tolist() == [-7200, -5400, -3600, -1800, 0]
    spring_s = parse_time("2025-03-30T01:00") + HOUR_S * np.arange(3)
    assert to_utc(spring_s, LOCAL)[1].tolist() == [True, False, True]


@pytest.mark.parametrize(
    "site",
    [
        Site("a", -27.5, 153, "Australia/Brisbane", (Array(5, 20, 0),), altitude_m=0),
        Site("a", 28.6, 77.2, "Asia/Kolkata", (Array(5, 20, 180),), altitude_m=0),
        Site("a", 37.8, -122.4, "America/Los_Angeles", (Array(5, 40, 270),), altitude_m=0),
        Site("a", 52, 5, "Europe/Amsterdam", (Array(5, 90, 90),), altitude_m=0),
    ],
    ids=["south", "half-hour zone", "west", "east wall"],
)
@pytest.mark.parametrize("in_utc", [False, True])
def test_other_places_and_roofs(site, in_utc, tmp_path):
    true = roof("2025-09-10", 5, site)
    text = export(true.rows(60), UTC if in_utc else ZoneInfo(site.timezone))
    assert true.error(read(tmp_path, text, site)[0]) < 0.001


def test_a_hill_in_the_east_is_not_taken_for_a_late_clock(tmp_path):
    rows = [r for r in roof().rows(60) if r.start.hour >= 8]
    readings, _ = read(tmp_path, export(rows))
    assert readings.time_s[0] == rows[0].start.timestamp()


def test_a_clock_that_fits_nothing_is_refused_until_its_zone_is_given(tmp_path):
    text = export(roof().rows(15), ZoneInfo("Asia/Shanghai"))
    with pytest.raises(InputError, match=r"6\.\d h after .* --timezone"):
        read(tmp_path, text)
    assert roof().error(read(tmp_path, text, zone=parse_zone("utc+8"))[0]) < 0.001


def test_local_time_that_is_called_utc_is_doubted_until_its_zone_is_given(tmp_path):
    text = export(roof().rows(15), form="%Y-%m-%dT%H:%M:%SZ")
    assert "--timezone" in read(tmp_path, text)[1][0].doubts[0]
    assert roof().error(read(tmp_path, text, zone=LOCAL)[0]) < 0.001
    truly_utc = export(roof().rows(15), UTC, form="%Y-%m-%dT%H:%M:%SZ")
    assert roof().error(read(tmp_path, truly_utc, zone=LOCAL)[0]) < 0.001


@pytest.mark.parametrize(("stamp", "early_s"), [("start", 0), ("middle", 1800), ("end", 3600)])
def test_the_stamp_flag_overrules_the_sun(stamp, early_s, tmp_path):
    readings, _ = read(tmp_path, export(roof().rows(60)), stamp=stamp, zone=LOCAL)
    assert readings.time_s[0] == roof().time_s[0] - early_s


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M", "%d.%m.%y %H:%M"])
@pytest.mark.parametrize(
    ("first", "days"), [("2025-06-01", 1), ("2025-01-06", 1), ("2025-04-08", 3)]
)
def test_day_or_month_first_follows_from_the_sequence_or_the_season(form, first, days, tmp_path):
    true = roof(first, days)
    assert true.error(read(tmp_path, export(true.rows(15), form=form))[0]) < 0.001


@pytest.mark.parametrize(
    ("day", "form"), [("2025-06-07", "%m/%d/%Y %H:%M"), ("2025-06-01", "%m.%d.%Y %H:%M")]
)
def test_a_day_that_could_be_another_names_the_flag(day, form, tmp_path):
    text = export(roof(day, 1).rows(15), form=form)
    with pytest.raises(InputError, match=f"--date-order mdy for {day}"):
        read(tmp_path, text)
    assert roof(day, 1).error(read(tmp_path, text, date_order="mdy")[0]) < 0.001


def test_rows_without_a_date_need_one(tmp_path):
    text = export(roof().rows(15), form="%H:%M")
    with pytest.raises(InputError, match="--date"):
        read(tmp_path, text)
    assert roof().error(read(tmp_path, text, first_day=date(2025, 5, 20))[0]) < 0.001
    assert roof().error(read(tmp_path, f"Week of 20.05.2025\n{text}")[0]) < 0.001


def test_zeros_for_the_rest_of_today_are_left_out(tmp_path):
    zeros = "".join(f"2026-01-01 {hour:02}:00,0\n" for hour in range(24))
    readings, _ = read(tmp_path, export(roof("2025-12-30", 2).rows(60)) + zeros)
    assert readings.time_s[-1] == parse_time("2025-12-31T23:00Z")


@pytest.mark.parametrize("day", ["2025-02-11", "2025-11-03", "2045-07-26"])
def test_the_almanac_agrees_with_pvlib(day):
    sun = compute_sun(SITE, parse_time(day), parse_time(day) + DAY_S)
    time_s = sun.start_s + 150 + 300 * np.arange(288)
    up = sun.cos_zenith > 0.1
    assert np.abs(almanac.sun_height(SITE, time_s) - sun.cos_zenith)[up].max() < 0.005
    noon_s = almanac.nearest_noon(SITE, time_s[144:145])
    assert noon_s[0] == pytest.approx(np.average(time_s, weights=sun.ghi_clear), abs=90)
    assert 2 * almanac.half_day_s(SITE, noon_s)[0] == pytest.approx(
        300 * np.sum(sun.cos_zenith > 0), abs=600
    )

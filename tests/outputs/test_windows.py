"""The best window of a day."""

import numpy as np
import pytest

from edgepv.core.times import HOUR_S, parse_time
from edgepv.outputs.windows import best_window
from tests.support.snapshots import snapshot_at


def window_at(now, hours=3, day=0):
    snapshot = snapshot_at(now, weather_until="2026-06-04")
    return snapshot, best_window(snapshot.forecast, snapshot.week[day], hours)


@pytest.mark.parametrize("hours", [1, 3, 6])
def test_no_other_window_of_the_day_holds_more(hours):
    snapshot, window = window_at("2026-06-01T14:05Z", hours, day=1)
    day, length_s = snapshot.week[1], hours * HOUR_S
    starts_s = range(day.start_s, day.end_s - length_s + 1, 900)
    others = [snapshot.forecast.energy(start_s, start_s + length_s).kwh for start_s in starts_s]
    assert window.end_s - window.start_s == length_s
    assert window.energy.kwh == pytest.approx(max(others), abs=0.002)


def test_the_band_is_that_of_the_whole_window_and_not_the_sum_of_its_slots():
    snapshot, window = window_at("2026-06-01T14:05Z", 6, day=1)
    slots = snapshot.forecast.slots(900, window.start_s, window.end_s)
    assert np.sum(slots.p10_w) / 4000 < window.energy.p10_kwh < window.energy.kwh


@pytest.mark.parametrize("now", ["2026-06-01T14:00Z", "2026-06-01T14:10Z"])
def test_in_the_afternoon_the_window_starts_at_the_next_quarter_hour(now):
    assert window_at(now)[1].start_s == parse_time("2026-06-01T14:15Z")


@pytest.mark.parametrize("now", ["2026-06-01T18:30Z", "2026-06-01T21:55Z"])
def test_the_evening_has_no_window(now):
    assert window_at(now)[1] is None

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgepv.meter import payload
from edgepv.meter.mqtt import MAX_PER_SECOND
from tests.support.meters import T0, means, meter, send

PV = 'topic = "pv"'
COUNTER = 'topic = "pv"\nunit = "kWh"'


@given(st.floats(-100, 25000), st.lists(st.floats(0, 900), max_size=30))
def test_one_value_held_is_exactly_the_mean(power_w, seconds):
    m = meter(PV)
    send(m, *((second, "pv", repr(power_w)) for second in sorted([0, 450, *seconds])))
    assert means(m, 900) == {0: power_w, 300: power_w, 600: power_w}


def test_the_mean_is_by_time_not_by_message():
    m = meter(PV)
    send(m, (0, "pv", 1000), *((270 + second, "pv", 4000) for second in range(30)))
    assert means(m, 300) == {0: pytest.approx(1300)}


def test_a_value_is_held_for_a_bounded_time():
    m = meter(PV)
    send(m, (0, "pv", 1000))
    assert means(m, 3600) == {0: 1000, 300: 1000}
    assert m.power_w(T0 + 3600) is None


def test_a_slot_closes_once_and_only_when_it_is_over():
    m = meter(PV)
    send(m, (0, "pv", 1000))
    assert [means(m, s) for s in (299, 300, 301)] == [{}, {0: 1000}, {}]


def test_a_slot_known_for_less_than_half_is_missing():
    m = meter(PV)
    send(m, (200, "pv", 1000))
    assert means(m, 600) == {300: 1000}


def test_a_retained_message_is_no_reading():
    m = meter(PV)
    m.receive("pv", b"1000", True, T0)
    assert means(m, 300) == {}
    assert m.last_reading_s is None


@pytest.mark.parametrize("gone", ["", "unavailable", "unknown", "NaN", "null", "None"])
def test_a_device_without_a_value_ends_the_hold(gone):
    m = meter(PV)
    send(m, (0, "pv", 1000), (300, "pv", gone))
    assert means(m, 900) == {0: 1000}


def test_a_lost_broker_ends_the_hold():
    m = meter(PV)
    send(m, (0, "pv", 1000))
    m.interrupt(T0 + 310)
    assert means(m, 900) == {0: 1000}


def test_meters_are_added_up_and_a_part_is_not_taken_for_the_whole():
    m = meter('topic = "east"', 'topic = "west"\nunit = "kW"\ninvert = true')
    send(m, (0, "east", 1000), (0, "west", -1.5), (300, "west", "unavailable"))
    assert means(m, 600) == {0: 2500}


def test_a_flood_is_thinned_but_its_last_word_counts(monkeypatch):
    decoded = []
    monkeypatch.setattr(payload, "decode", lambda data: decoded.append(data) or data.decode())
    m = meter(PV)
    send(m, *((n / 1000, "pv", 4000) for n in range(2999)), (2.999, "pv", 1000))
    assert means(m, 600) == {0: pytest.approx(1030, abs=0.1), 300: 1000}
    assert len(decoded) == 3 * (MAX_PER_SECOND + 1)


def test_after_a_step_back_nothing_keeps_its_false_time():
    m = meter(PV)
    send(m, (86400, "pv", 4000), (86600, "pv", 4000), (0, "pv", 1000))
    assert means(m, 90000) == {0: 1000, 300: 1000}


def test_after_a_step_forward_and_a_reset_no_value_is_held():
    m = meter(PV)
    m.receive("pv", b"4000", False, 10)
    m.reset()
    send(m, (0, "pv", 1000))
    assert means(m, 300) == {0: 1000}


def test_a_message_stamped_just_before_a_close_does_not_reopen_the_slot():
    m = meter(PV)
    send(m, (0, "pv", 1000))
    assert means(m, 300.1) == {0: 1000}
    send(m, (299.9, "pv", 1000))
    assert means(m, 600) == {300: 1000}


def test_a_counter_gives_power():
    m = meter(COUNTER)
    send(m, *((s, "pv", 1234 + 2 * s / 3600) for s in range(5, 3600, 10)))
    assert list(means(m, 3600).values()) == pytest.approx([2000] * 12)


def test_a_counters_slot_waits_for_the_message_after_it():
    m = meter(COUNTER)
    send(m, (0, "pv", 0), (180, "pv", 0.101))
    assert means(m, 300) == {}
    send(m, (420, "pv", 0.101 + 4 * 240 / 3600))
    assert means(m, 420) == {0: pytest.approx(2812)}


def test_a_counter_that_stands_still_is_zero_and_loses_no_energy():
    m = meter(COUNTER)
    send(m, *((s, "pv", 7.001 if s < 3000 else 7.102) for s in range(0, 7200, 10)))
    found = means(m, 7200)
    assert found[0] == 0
    assert sum(found.values()) / 12 == pytest.approx(101)


@pytest.mark.parametrize("restart", [True, False], ids=["daily reset", "one glitch to 0"])
def test_a_counter_that_falls_gives_no_spike(restart):
    m = meter(COUNTER)
    for s in range(0, 901, 10):
        base = -450 / 3600 if s == 450 or (restart and s > 450) else 80
        send(m, (s, "pv", base + s / 3600))
    assert list(means(m, 900).values()) == pytest.approx([1000] * 3)


@pytest.mark.parametrize("share", [0, 0.5, 0.99])
@pytest.mark.parametrize("reports", [1, 2, 8, 20])
def test_a_counter_that_dips_and_comes_back_is_no_production(share, reports):
    m, found = meter(COUNTER), {}
    for n in range(48):
        count_kwh = 20 + n / 12
        send(m, (300 * n, "pv", count_kwh * (share if 10 <= n < 10 + reports else 1)))
        found |= means(m, 300 * n)
    assert max(found.values()) < 1000.1 and len(found) >= 46 - reports
    if reports <= 8 and share == 0.5:  # nor is a part taken for the whole
        assert min(found.values()) > 999.9


def test_a_daily_counter_may_pass_yesterdays_total():
    m = meter(COUNTER)
    send(m, (0, "pv", 1), *((300 * n, "pv", (n - 1) / 12) for n in range(1, 30)))
    assert means(m, 8700) == {300 * n: pytest.approx(1000) for n in range(1, 29)}


def test_daylight_that_goes_unrecorded_names_the_meter_and_is_forgotten():
    m = meter('topic = "east"', 'topic = "west"')
    said = {}
    for hour in range(36):
        for second in range(3600 * hour, 3600 * (hour + 1), 300):
            send(m, (second, "east", 500), *[(second, "west", 500)] * (not 1 <= hour < 5))
            m.close(T0 + second)
        said[hour] = m.warnings(T0 + second)
    assert said[0] == said[35] == ()
    (notice,) = said[5]
    assert notice.code == "meter_gaps" and "3.9 h" in notice.message and "west" in notice.message


def test_a_meter_that_sleeps_at_night_leaves_no_daylight_unrecorded():
    m = meter(PV)
    for second in range(0, 2 * 86400, 300):
        send(m, *[(second, "pv", 500)] * (4 <= (10 + second / 3600) % 24 < 19.5))
        m.close(T0 + second)
        assert m.warnings(T0 + second) == ()


def test_a_counter_does_not_spread_energy_over_a_long_silence():
    m = meter(COUNTER)
    send(m, (0, "pv", 1), (36000, "pv", 20), (36300, "pv", 20.25))
    assert means(m, 36300) == {36000: pytest.approx(3000)}


def test_the_curtailment_signal_marks_its_slots():
    m = meter(PV + '\ncurtailed_topic = "limit"\ncurtailed_when = "<100"')
    send(m, (0, "pv", 400), (0, "limit", 100), (400, "limit", 30), (500, "pv", 400))
    send(m, (605, "limit", 100))
    assert m.close(T0 + 900).curtailed.tolist() == [False, True, False]


def test_silence_is_a_warning_after_a_day_but_not_after_a_night():
    m = meter(PV)
    send(m, (0, "pv", 1000))
    assert m.warnings(T0 + 18 * 3600) == ()
    (notice,) = m.warnings(T0 + 25 * 3600)
    assert notice.code == "meter_silent" and "25 h" in notice.message

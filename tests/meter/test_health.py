"""How soon a meter without readings is mentioned, and that a sleeping one is left in peace."""

from edgepv.core.times import HOUR_S, SLOT_S
from tests.support.meters import T0, meter, send

PV, DEVICE = 'topic = "pv"', 'preset = "sunspec"\nhost = "127.0.0.1"'
NIGHT_S = T0 + 11 * HOUR_S


def said_after_last_message(power_w):
    """By minutes of silence, the codes of the warnings and the number of remarks."""
    m, said = meter(PV), {}
    for second in range(-HOUR_S, HOUR_S, SLOT_S):
        send(m, *[(second, "pv", power_w)] * (second <= 0))
        m.close(T0 + second)
        said[second // 60] = [n.code for n in m.warnings(T0 + second)], len(m.remarks(T0 + second))
    return said


def test_a_meter_that_breaks_off_in_full_output_is_a_warning_within_half_an_hour():
    said = said_after_last_message(3000)
    assert said[10] == ([], 0)  # its last value still stands
    assert said[15] == ([], 1)
    assert said[25] == said[55] == (["meter_gaps"], 0)


def test_an_inverter_that_fades_out_on_a_dark_day_gets_a_remark_and_no_warning():
    assert said_after_last_message(8)[55] == ([], 1)


def test_the_warning_ends_when_the_meter_returns():
    m = meter(PV)
    for second in range(0, HOUR_S + 1, SLOT_S):
        send(m, *[(second, "pv", 3000)] * (not 0 < second < 45 * 60))
        m.close(T0 + second)
        assert bool(m.warnings(T0 + second)) == (25 <= second // 60 <= 45)


def test_a_refusal_is_a_warning_at_night():
    m = meter(DEVICE)
    m.feed(0, lambda: NIGHT_S).fail("port 502 refuses the connection", refused=True)
    assert [notice.code for notice in m.warnings(NIGHT_S)] == ["meter_silent"]
    assert m.remarks(NIGHT_S) == ()


def test_no_answer_is_a_remark_at_night_and_a_warning_by_day():
    m = meter(DEVICE)
    m.feed(0, lambda: NIGHT_S).fail("nothing answers at this address")
    (remark,) = m.remarks(NIGHT_S)
    assert "nothing answers" in remark and "after sunrise" in remark
    assert m.warnings(NIGHT_S) == ()
    assert [notice.code for notice in m.warnings(NIGHT_S + 10 * HOUR_S)] == ["meter_silent"]


def test_a_meter_that_worked_by_day_may_refuse_at_night():
    m = meter(DEVICE)
    m.feed(0, lambda: T0).supply({"pv": 5.0})
    m.feed(0, lambda: NIGHT_S).fail("port 502 refuses the connection", refused=True)
    assert m.warnings(NIGHT_S) == m.remarks(NIGHT_S) == ()

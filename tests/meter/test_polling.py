from edgepv.core.errors import InputError
from edgepv.meter.polling import NoAnswerError, Polling
from tests.support.meters import T0, meter


def polls(*outcomes):
    """After each, the pause and the power that stands."""

    class Scripted:
        def read(self):
            if isinstance(outcome, Exception):
                raise outcome
            return {"pv": outcome}

    m = meter('url = "http://127.0.0.1:1"')
    polling = Polling(m.devices[0].config, Scripted(), m.feed(0, lambda: T0))
    found = []
    for outcome in outcomes:  # noqa: B007
        found.append((polling.poll(), m.power_w(T0)))
    return found


def test_a_value_outlasts_a_few_failures_and_a_sleeping_device_is_asked_less():
    found = polls(900.0, *[NoAnswerError("busy")] * 4, 700.0)
    assert found == [(15, 900)] * 4 + [(60, None), (15, 700)]


def test_a_device_that_refuses_is_left_alone_for_minutes():
    assert polls(InputError("wrong token")) == [(300, None)]


def test_a_field_that_is_gone_is_a_fault_by_day_alone():
    m, evening_s = meter('url = "http://127.0.0.1:1"'), T0 + 9 * 3600
    feed = m.feed(0, lambda: evening_s)
    feed.supply({"pv": 12.0})
    feed.fail("the reply has no field 'PAC'", lasting=True)
    found = [[each.code for each in m.warnings(evening_s + h * 3600)] for h in (4, 14, 28)]
    assert found == [[], ["meter_unreadable"], ["meter_unreadable"]]

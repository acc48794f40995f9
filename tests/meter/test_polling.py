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

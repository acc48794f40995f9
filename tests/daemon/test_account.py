"""The running daemon keeps an account of each day."""

import pytest

from edgepv.cli import main
from edgepv.core.times import DAY_S, HOUR_S, format_date
from edgepv.history.store import Store
from tests.support import weather_days
from tests.support.daemon import START_S, codes

pytestmark = pytest.mark.slow


def kept(gateway):
    gateway.advance(0)
    with Store(gateway.state) as store:
        return list(store.days())


def relearn(gateway):
    gateway.next("health", lambda health: "relearning" in codes(health))
    gateway.next("health", lambda health: "relearning" not in codes(health))
    gateway.advance(300)


def test_a_live_day_outlasts_a_power_cut_an_import_and_forget(make_gateway):
    gateway = make_gateway(history_days=3, text={"meter": 'topic = "solar/power"\nhold_s = 3600'})
    gateway.start()
    assert [day.replayed for day in kept(gateway)] == [True] * 3
    for _ in range(17):
        gateway.measure(weather_days.power_w(gateway.now_s + HOUR_S / 2))
        gateway.advance(HOUR_S)
    gateway.kill()
    gateway.start()
    *_, live = kept(gateway)
    assert (live.date.isoformat(), live.replayed) == (format_date(START_S), False)
    midnight_s = START_S - 8 * HOUR_S
    made_kwh = weather_days.readings(midnight_s, midnight_s + DAY_S).power_w.mean() * 24 / 1000
    assert live.measured_kwh == pytest.approx(made_kwh, rel=0.02) and not live.has_gap

    span_s = START_S - 12 * DAY_S, START_S - 3 * DAY_S
    with Store(gateway.state, write=True) as store:
        store.import_history([weather_days.readings(*span_s)], weather_days.runs(*span_s))
    relearn(gateway)
    days = kept(gateway)
    assert [day.replayed for day in days] == [True] * 12 + [False]
    assert days[-1].hours.forecast_w == live.hours.forecast_w

    words = ["forget", str(gateway.config), "--state", str(gateway.state)]
    assert main([*words, "--from", format_date(START_S), "--to", format_date(START_S)]) == 0
    relearn(gateway)
    *_, forgotten = kept(gateway)
    assert not forgotten.measured_kwh and forgotten.has_gap
    assert forgotten.forecast_kwh == live.forecast_kwh

"""A clock at 1970, days slow, or stepped: no false times, no burst of work, nothing pruned."""

import os

import pytest

from edgepv.core.times import DAY_S, HOUR_S, SLOT_S, format_time
from edgepv.daemon.timing import clock
from edgepv.daemon.timing.clock import Moment
from edgepv.daemon.timing.timekeeper import Timekeeper
from edgepv.history.store import read_history
from tests.support.daemon import START_S, codes

SHORT_MEMORY = "[storage]\nkeep_days = 7"


def new_in(gateway, before):
    after = gateway.stored()
    assert after.items() >= before.items(), "history was lost"
    return {time_s: after[time_s] for time_s in after.keys() - before.keys()}


@pytest.mark.parametrize(
    ("wrong_s", "code"), [(0, "clock_unset"), (START_S - 3 * DAY_S, "clock_behind")]
)
def test_a_start_with_a_wrong_clock_records_nothing(make_gateway, wrong_s, code):
    gateway = make_gateway(SHORT_MEMORY, history_days=4)
    before = gateway.stored()
    gateway.now_s = wrong_s
    assert code in codes(gateway.start())
    gateway.produce(111, slots=6)
    assert not gateway.weather.requests
    assert bool(gateway.ems.on("edgepv/roof/forecast")) == (code == "clock_behind")

    gateway.latest("health")
    gateway.drain()
    gateway.set_clock(START_S + HOUR_S)
    health = gateway.latest("health")
    assert (health["issued"], health["warnings"]) == (format_time(gateway.now_s), [])
    assert len(gateway.ems.on("edgepv/roof/forecast")) <= 3
    assert len(gateway.weather.requests) == 1
    gateway.produce(222, slots=2)
    assert gateway.stop() == 0
    assert new_in(gateway, before) == {START_S + HOUR_S: 222, START_S + HOUR_S + SLOT_S: 222}


def test_readings_of_a_slow_start_that_nothing_gave_away_move_to_their_true_time(make_gateway):
    gateway = make_gateway(now_s=START_S - 3 * DAY_S)
    gateway.start()
    gateway.produce(111, slots=3)
    gateway.set_clock(gateway.now_s + 3 * DAY_S)
    assert gateway.latest("health")["reading_age_s"] == 0
    assert gateway.stop() == 0
    assert gateway.stored() == {START_S + slot * SLOT_S: 111 for slot in range(3)}
    assert min(run.issue_s for run in read_history(gateway.state)[1]) >= START_S


def test_a_step_back_overwrites_nothing(make_gateway):
    gateway = make_gateway(SHORT_MEMORY, history_days=2)
    gateway.start()
    gateway.advance(2 * HOUR_S)
    gateway.produce(111, slots=2)
    before, true_s = gateway.stored(), gateway.now_s
    gateway.set_clock(true_s - DAY_S)
    gateway.produce(999, slots=3)
    assert codes(gateway.next("health")) == {"clock_behind"}
    gateway.set_clock(gateway.now_s + DAY_S)
    gateway.produce(222, slots=2)
    assert codes(gateway.next("health")) == set()
    assert new_in(gateway, before) == {true_s + slot * SLOT_S: 222 for slot in (3, 4)}


def test_a_leap_years_ahead_and_back_loses_nothing(make_gateway):
    gateway = make_gateway(SHORT_MEMORY, history_days=3)
    gateway.start()
    gateway.advance(2 * HOUR_S)
    before, true_s = gateway.stored(), gateway.now_s
    learned = gateway.latest("health")["days_learned"]
    gateway.set_clock(true_s + 3650 * DAY_S)
    gateway.advance(23 * HOUR_S)  # long enough for the daily pruning
    gateway.produce(999, slots=2)
    gateway.set_clock(gateway.now_s - 3650 * DAY_S)
    health = gateway.next("health", lambda health: not health["warnings"])
    assert health["days_learned"] >= learned > 0
    assert gateway.stop() == 0
    assert new_in(gateway, before) == {true_s + 23 * HOUR_S + s * SLOT_S: 999 for s in (0, 1)}


def test_history_from_the_future_does_not_block_for_ever():
    future_s = START_S + 400 * DAY_S
    keeper = Timekeeper(Moment(START_S, 0), future_s)
    assert not keeper.trusted
    keeper.check(Moment(START_S + DAY_S + 1, DAY_S + 1))
    assert keeper.trusted
    assert Timekeeper(Moment(START_S, 0, synced=True), future_s).trusted


@pytest.mark.parametrize(
    ("synced_before", "age_s", "by_s", "synced_after", "moves"),
    [
        (None, 600, DAY_S, None, True),
        (None, 600, -DAY_S, None, False),
        (None, 5 * HOUR_S, DAY_S, None, False),
        (False, 5 * HOUR_S, DAY_S, False, True),
        (False, 5 * HOUR_S, -DAY_S, True, True),
        (False, 2 * DAY_S, DAY_S, True, False),
        (True, 600, DAY_S, False, False),
    ],
)
def test_history_moves_only_on_evidence(synced_before, age_s, by_s, synced_after, moves):
    keeper = Timekeeper(Moment(START_S, 0, synced_before), 0)
    assert keeper.check(Moment(START_S + age_s + 30, age_s, synced_before)) is None
    step = keeper.check(Moment(START_S + age_s + 30 + by_s, age_s, synced_after))
    assert step.by_s == by_s
    assert step.false_s == ((START_S, START_S + age_s + 30) if moves else None)


def test_the_system_clock_is_synced_while_the_time_service_s_mark_is_fresh(tmp_path, monkeypatch):
    mark = tmp_path / "timesync" / "synchronized"
    monkeypatch.setattr(clock, "_SYNC_MARK", mark)
    assert clock.SystemClock().read().synced is None
    mark.parent.mkdir()
    assert clock.SystemClock().read().synced is False
    mark.touch()
    assert clock.SystemClock().read().synced is True
    os.utime(mark, (0, 0))
    assert clock.SystemClock().read().synced is False

"""What may change in a day of the account, and what never does."""

import json
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from edgepv.account.day_json import day_from_json, day_to_json
from edgepv.core.errors import InputError
from edgepv.core.notice import Notice
from edgepv.core.series import Readings
from edgepv.core.times import DAY_S, HOUR_S
from edgepv.history.store import Store
from edgepv.history.store_salvage import salvage
from tests.support.kept_days import kept_day
from tests.support.releases import RELEASES

DEAD = (Notice("dead", "no output"),)


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path, write=True) as opened:
        yield opened


def live(store, days):
    """As a running gateway records these days, with a reading for each of their hours."""
    time_s = np.concatenate([day.hours.start_s + HOUR_S * np.arange(24) for day in days])
    power_w = np.concatenate([day.hours.measured_w for day in days])
    store.record([Readings(time_s, HOUR_S, power_w)], days=[(day, False) for day in days])


def replay(store, days):
    store.renew_days({day.date: replace(day, replayed=True) for day in days})


def test_a_replay_changes_the_losses_but_not_what_was_forecast_and_shown(store):
    live(store, [shown := kept_day(0, notices=DEAD)])
    replay(store, [kept_day(0, 24, forecast_kwh=9, lost={"snow": 4})])
    (day,) = store.days()
    assert (day.expected_kwh, day.lost_kwh["snow"]) == (24, 4)
    assert (day.forecast_kwh, day.notices, day.replayed) == (21, DEAD, False)
    assert day.hours.forecast_w == shown.hours.forecast_w


def test_an_imported_day_is_the_newest_replays(store):
    store.import_history([Readings(np.array([kept_day(0).hours.start_s]), HOUR_S, np.zeros(1))])
    replay(store, [kept_day(0, notices=DEAD)])
    replay(store, [kept_day(0, forecast_kwh=9)])
    assert list(store.days()) == [kept_day(0, forecast_kwh=9, replayed=True)]


def test_a_correction_changes_its_three_figures_and_makes_no_day_of_its_own(store):
    live(store, [before := kept_day(0, notices=DEAD, performance_index=0.9)])
    figures = {"expected_kwh": 24, "level": 0.8, "lost_kwh": {**before.lost_kwh, "outage": 4}}
    corrections = [kept_day(n, forecast_kwh=0, hours=None) for n in (0, 1)]
    store.record(days=[(replace(each, **figures), False) for each in corrections])
    assert list(store.days()) == [replace(before, **figures)]


def test_pruning_keeps_the_days_and_a_replay_of_the_rest_spoils_none(store):
    days = [kept_day(n, lost={"underperforming": 4, "shade": 2}) for n in range(12)]
    live(store, days)
    store.prune(7)
    assert store.span_s()[0] == days[5].hours.start_s
    # The replay takes the faulty roof for a sound one. An import has mended the last day.
    replay(store, [*(kept_day(n, 16) for n in range(5, 11)), mended := kept_day(11, 17)])
    assert list(store.days()) == [*days[:11], mended]


def test_a_day_whose_readings_the_history_has_lost_in_part_stays_whole(store):
    live(store, [whole := kept_day(0), kept_day(1)])
    afternoon = replace(whole.hours, measured_w=(np.nan,) * 12 + whole.hours.measured_w[12:])
    replay(store, [replace(whole, hours=afternoon, measured_kwh=10, coverage=0.5)])
    assert list(store.days()) == [whole, kept_day(1)]


@pytest.mark.parametrize("keep_days", [7, 100])
def test_a_forgotten_day_keeps_only_its_forecast_and_notices_until_that_is_undone(store, keep_days):
    live(store, days := [kept_day(n, notices=DEAD, lost={"outage": 5}) for n in range(10)])
    store.prune(keep_days)
    span_s = days[8].hours.start_s - HOUR_S, days[8].hours.start_s + DAY_S - HOUR_S
    store.forget(*span_s)
    replay(store, [*days[3:8], days[9]])
    *earlier, day, later = store.days()
    assert (day.measured_kwh, day.lost_kwh["outage"], day.has_gap) == (None, None, True)
    assert (day.forecast_kwh, day.notices) == (21, DEAD)
    assert [*earlier, later] == [*days[:8], days[9]]
    store.remember(*span_s)
    replay(store, days[3:])
    assert list(store.days()) == days


def test_a_reader_can_ask_for_a_span_or_for_what_has_changed(store):
    live(store, days := [kept_day(n) for n in range(4)])
    assert list(store.days(days[1].date, days[2].date)) == days[1:3]
    assert store.days_span() == (days[0].date, days[3].date)
    seen = store.days_revision
    replay(store, [*days[:2], changed := kept_day(2, 22), days[3]])
    assert list(store.days(after_revision=seen)) == [changed]


def test_a_day_that_ended_by_a_wrong_clock_is_dropped(store):
    live(store, days := [kept_day(0), kept_day(400)])
    store.restamp(days[1].hours.start_s, days[1].hours.start_s + DAY_S + HOUR_S, -399 * DAY_S)
    assert list(store.days()) == days[:1]


def test_a_decayed_day_costs_no_other_and_salvage_keeps_the_rest(tmp_path):
    with Store(tmp_path, write=True) as store:
        live(store, days := [kept_day(n) for n in range(3)])
    with closing(sqlite3.connect(store.path)) as db, db:
        db.execute("UPDATE days SET body = x'00' WHERE day = ?", [days[1].date.toordinal()])
    salvage(tmp_path)
    with Store(tmp_path) as store:
        assert list(store.days()) == days[::2]


@pytest.mark.parametrize("release", RELEASES[:2], ids=lambda path: path.name)
def test_a_history_from_before_0_3_0_has_no_days_and_takes_some(tmp_path, release):
    shutil.copyfile(release / "state/history.db", tmp_path / "history.db")
    with Store(tmp_path) as store:
        assert store.days_span() is None and not list(store.days())
    with Store(tmp_path, write=True) as store:
        assert store.restore_days([kept_day(0)]) == 1
        assert list(store.days()) == [kept_day(0)]


@pytest.mark.parametrize("bad", [[], {"a": 1}, "x", 1e400, 10**400, [[0] * 24]])
def test_json_from_elsewhere_is_checked_in_every_key(bad):
    body = json.loads(json.dumps(day_to_json(kept_day(0, notices=DEAD))))
    assert day_from_json(body) == kept_day(0, notices=DEAD)
    for key in body.keys() - {"replayed", *["notices"] * (bad == [])}:
        with pytest.raises(InputError):
            day_from_json({**body, key: bad})

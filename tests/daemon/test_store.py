"""The history's file, by itself."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgepv.core.errors import InputError
from edgepv.core.series import WEATHER_FIELDS, Readings, WeatherRun
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S
from edgepv.history import store_rows
from edgepv.history.store import (
    ALL_RUNS_DAYS,
    BusyStoreError,
    DamagedStoreError,
    Store,
    read_history,
)
from edgepv.history.store_salvage import salvage
from tests.support import weather_days
from tests.support.kept_days import kept_day

DAY_0_S = 20_000 * DAY_S


def hourly(*power_w):
    return Readings(DAY_0_S + HOUR_S * np.arange(len(power_w)), HOUR_S, np.array(power_w, float))


@given(
    st.lists(st.integers(0, 2000), min_size=1, max_size=30, unique=True),
    st.sets(st.sampled_from(sorted(WEATHER_FIELDS))),
    st.text(max_size=10),
    st.data(),
)
def test_a_run_comes_back_to_the_thousandth(hours, names, source, data):
    values = st.lists(
        st.floats(-100, 1e11) | st.just(np.nan), min_size=len(hours), max_size=len(hours)
    )
    fields = {name: np.array(data.draw(values)) for name in sorted(names)}
    run = WeatherRun(source, DAY_0_S, DAY_0_S + HOUR_S * np.sort(hours), HOUR_S, fields)
    stored = store_rows.to_run(*store_rows.of_run(run))
    np.testing.assert_equal(vars(stored), vars(store_rows.rounded_run(run)))
    for name in names:
        np.testing.assert_allclose(stored.fields[name], fields[name], rtol=1e-12, atol=0.0005001)


def test_an_import_replaces_an_import_but_not_a_measurement(tmp_path):
    with Store(tmp_path, write=True) as store:
        measured = Readings(np.array([DAY_0_S]), SLOT_S, np.array([7.0]), np.array([True]))
        store.record([measured])
        assert store.import_history([hourly(1, np.nan, 3)]) == (23, 0)
        assert store.import_history([hourly(1, np.nan, 3)]) == (0, 0)
        assert store.import_history([hourly(1000, np.nan, 3)]) == (11, 0)
        assert store.imports == 2
    readings, _ = read_history(tmp_path)
    assert readings.power_w.tolist() == [7] + [1000] * 11 + [3] * 12
    assert readings.curtailed.tolist() == [True] + [False] * 23
    assert len(read_history(tmp_path, DAY_0_S + SLOT_S, DAY_0_S + 3 * SLOT_S)[0].time_s) == 2


def test_pruning_counts_days_with_data_and_thins_old_runs(tmp_path):
    end_s, far_s = DAY_0_S + 50 * DAY_S, DAY_0_S + 5000 * DAY_S
    with Store(tmp_path, write=True) as store:
        readings = [weather_days.readings(DAY_0_S, end_s), weather_days.readings(far_s, far_s + 1)]
        store.record(readings, (weather_days.run(s, 1) for s in range(DAY_0_S, end_s, HOUR_S)))
        store.prune(40)
        assert store.span_s()[0] == end_s - 39 * DAY_S
        issues_s = np.array([run.issue_s for run in store.runs()])
    per_day = np.bincount((issues_s - DAY_0_S) // DAY_S).tolist()
    assert per_day == [0] * 10 + [4] * (40 - ALL_RUNS_DAYS) + [24] * ALL_RUNS_DAYS


def test_reading_makes_no_file(tmp_path):
    assert len(read_history(tmp_path)[0].time_s) == 0
    with pytest.raises(InputError, match="--state"):
        Store(tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    state = tmp_path_factory.mktemp("sound")
    with Store(state, write=True) as store:
        for day_s in range(DAY_0_S, DAY_0_S + 10 * DAY_S, DAY_S):
            store.record([weather_days.readings(day_s, day_s + DAY_S)], [weather_days.run(day_s)])
    return (state / "history.db").read_bytes()


def test_one_lost_page_costs_only_its_own_readings(sound, tmp_path):
    middle = len(sound) // 2048 * 1024
    (tmp_path / "history.db").write_bytes(sound[:middle] + bytes(1024) + sound[middle + 1024 :])
    with Store(tmp_path) as store, pytest.raises(DamagedStoreError):
        store.verify()
    salvage(tmp_path)
    readings, runs = read_history(tmp_path)
    assert len(readings.time_s) > 2880 - 120 and len(runs) >= 9
    np.testing.assert_array_equal(readings.power_w, weather_days.power_w(readings.time_s + 150))


def test_a_lost_page_that_leads_to_others_costs_no_row(tmp_path):
    with Store(tmp_path, write=True) as store:
        span_s = DAY_0_S, DAY_0_S + 25 * DAY_S
        long_run = replace(weather_days.run(DAY_0_S, days=200), source="on several pages")
        store.record([weather_days.readings(*span_s)], [*weather_days.runs(*span_s), long_run])
        store.restore_days(kept_day(number) for number in range(9))
        store.forget(DAY_0_S + DAY_S, DAY_0_S + 2 * DAY_S)
    path = tmp_path / "history.db"
    image = path.read_bytes()

    def content():
        readings, runs = read_history(tmp_path)
        with Store(tmp_path) as store:
            return vars(readings), list(map(vars, runs)), repr(list(store.days()))

    whole = content()
    inner_pages = [at for at in range(0, len(image), 1024) if image[at] == 5]
    assert len(inner_pages) >= 6  # each table's root, and those below the readings'
    for at in (0, *inner_pages):
        for each in tmp_path.iterdir():
            each.unlink()
        path.write_bytes(image[:at] + bytes(1024) + image[at + 1024 :])
        salvage(tmp_path)
        np.testing.assert_equal(content(), whole)


def test_a_salvage_brings_back_nothing_that_was_deleted(tmp_path):
    with Store(tmp_path, write=True) as store:
        store.record([weather_days.readings(DAY_0_S, DAY_0_S + 20 * DAY_S)])
        store.forget(DAY_0_S + 15 * DAY_S, DAY_0_S + 19 * DAY_S)
        store.remember(DAY_0_S, DAY_0_S + 20 * DAY_S)
        store.prune(7)
    salvage(tmp_path)
    assert len(read_history(tmp_path)[0].time_s) == 7 * 288


def test_a_command_that_has_the_damaged_file_open_cannot_write_to_it(sound, tmp_path):
    (tmp_path / "history.db").write_bytes(sound)
    with Store(tmp_path, write=True) as importer:
        salvage(tmp_path)
        with pytest.raises(BusyStoreError, match="try again"):
            importer.import_history([hourly(1)])
        with Store(tmp_path, write=True) as store:
            store.record([hourly(5)])
            importer.close()
    assert read_history(tmp_path)[0].power_w[0] == 5


@given(st.data())
def test_any_damage_is_harmless_or_can_be_salvaged(sound, tmp_path_factory, data):
    state, image = tmp_path_factory.mktemp("harmed"), bytearray(sound)
    place = data.draw(st.integers(0, 1100) | st.integers(0, len(image) - 1))
    noise = data.draw(st.binary(min_size=1, max_size=200))
    image[place : place + len(noise)] = noise
    (state / "history.db").write_bytes(image)

    def use():
        with Store(state, write=True) as store:
            store.verify()
            store.record([hourly(5)], [weather_days.run(DAY_0_S)], clock_s=1)
            store.prune(30)
            assert store.readings(DAY_0_S, DAY_0_S + SLOT_S).power_w.tolist() == [5]
            assert list(store.runs()) and store.span_s() and store.counter("clock_s") == 1

    try:
        use()
    except DamagedStoreError:
        salvage(state)
        use()
    except InputError as error:  # the damage looks like a later version's number
        assert 60 - len(noise) < place < 64, error

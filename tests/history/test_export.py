"""An export holds what went in, and is written and read a part at a time."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgepv.cli import main
from edgepv.core.errors import InputError
from edgepv.core.series import Readings, WeatherRun
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S
from edgepv.history import ordered_text, store_rows
from edgepv.history.folder import (
    read_power,
    read_weather,
    stream_power,
    stream_weather,
    write_power,
    write_weather,
)
from edgepv.history.folder_update import merge_power, merge_weather
from edgepv.history.store import Store, read_history
from tests.support import weather_days
from tests.support.daemon import SITE, START_S

NONE_FORGOTTEN = np.empty(0, np.int64)


def measured(start_s, days, step_s):
    time_s = np.arange(start_s, start_s + days * DAY_S, step_s)
    return Readings(time_s, step_s, weather_days.power_w(time_s + step_s / 2))


def slots(*parts):
    return vars(store_rows.to_readings(r for each in parts for r in store_rows.of_readings(each)))


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    Path("site.toml").write_text(f"weather = []\n{SITE}")


@pytest.mark.parametrize(("step_s", "offset_s"), [(300, 0), (900, 0), (3600, 0), (3600, 1800)])
def test_what_was_imported_is_exported_as_the_same_file(here, step_s, offset_s, monkeypatch):
    monkeypatch.setattr("edgepv.history.store._PART_S", 7 * DAY_S)
    monkeypatch.setattr("edgepv.history.folder_update._DAYS_AT_ONCE", 8)
    readings = measured(START_S - 90 * DAY_S + offset_s, 30, step_s)
    kept = np.random.default_rng(0).random(len(readings.time_s)) > 0.02
    write_power(Path("in.csv"), Readings(readings.time_s[kept], step_s, readings.power_w[kept]))
    assert main(["import", "site.toml", "in.csv", "--no-weather"]) == 0
    for _ in range(2):
        assert main(["export", "site.toml", "--out", "roof"]) == 0
        assert Path("roof/power.csv").read_text() == Path("in.csv").read_text()


def test_imported_and_measured_days_each_keep_their_step(here):
    with Store(Path("site.state"), write=True) as store:
        store.import_history([measured(START_S - 20 * DAY_S, 10, 900)])
        store.record([measured(START_S - 10 * DAY_S, 2, SLOT_S)])
    assert main(["export", "site.toml", "--out", "roof"]) == 0
    steps = [line.split(",")[-1] for line in Path("roof/power.csv").read_text().split()]
    assert steps[0] == "step_s" and steps.count("900") > 9 * 96 and steps[-576:] == ["300"] * 576
    assert main(["import", "site.toml", "roof/power.csv", "--state", "other", "--no-weather"]) == 0
    np.testing.assert_equal(*(vars(read_history(Path(s))[0]) for s in ("other", "site.state")))


@settings(max_examples=20)
@given(
    st.lists(
        st.tuples(st.sampled_from([300, 600, 900, 3600]), st.integers(1, 300), st.integers(0, 400)),
        min_size=1, max_size=4,
    ),
    st.sampled_from([0, 0.05, 0.6]),
)  # fmt: skip
def test_any_steps_and_gaps_come_back_slot_for_slot(tmp_path_factory, stretches, missing):
    folder, dice, parts, start_s = tmp_path_factory.mktemp("roof"), np.random.default_rng(0), [], 0
    for step_s, rows, gap_slots in stretches:
        time_s = START_S + start_s + step_s * np.arange(rows)
        time_s = time_s[np.r_[True, dice.random(rows - 1) >= missing]]
        power_w = weather_days.power_w(time_s)
        parts.append(Readings(time_s, step_s, power_w, power_w > 3000))
        start_s += rows * step_s + gap_slots * SLOT_S
    for part in parts:
        merge_power(folder, [part], NONE_FORGOTTEN)
    np.testing.assert_equal(slots(read_power(folder / "power.csv")), slots(*parts))


def test_a_run_with_gaps_keeps_its_step(tmp_path):
    run = WeatherRun("a", START_S, START_S + 10_800 * np.arange(4), HOUR_S, {"temp_c": np.ones(4)})
    merge_weather(tmp_path, [run])
    assert read_weather(tmp_path / "weather.csv.gz")[0].step_s == HOUR_S


@pytest.fixture
def small_parts(monkeypatch):
    monkeypatch.setattr(ordered_text, "_PART_BYTES", 20_000)


def test_a_file_reads_the_same_in_parts_as_whole_and_a_bad_line_is_named(tmp_path, small_parts):
    readings, runs = measured(START_S, 30, 900), weather_days.runs(START_S, START_S + 30 * DAY_S)
    write_power(tmp_path / "power.csv", readings)
    parts = list(stream_power(tmp_path / "power.csv"))
    assert len(parts) > 2
    np.testing.assert_equal(slots(*parts), slots(readings))
    write_weather(path := tmp_path / "weather.csv", runs)
    np.testing.assert_equal(list(map(vars, stream_weather(path))), list(map(vars, runs)))
    lines = path.read_text().split()
    path.write_text("\n".join([*lines[:3000], lines[3000] + "x", *lines[3001:]]))
    with pytest.raises(InputError, match="line 3001: temp_c"):
        read_weather(path)


def test_an_ordered_file_past_its_limit_is_refused(tmp_path, monkeypatch):
    write_weather(tmp_path / "weather.csv.gz", weather_days.runs(START_S, START_S + 9 * DAY_S))
    monkeypatch.setattr(ordered_text, "MAX_ORDERED_BYTES", 20_000)
    with pytest.raises(InputError, match="larger than the limit"):
        read_weather(tmp_path / "weather.csv.gz")


def test_a_folder_of_an_earlier_release_keeps_its_names_and_the_new_runs_count(tmp_path):
    old = weather_days.runs(START_S, START_S + 3 * DAY_S)
    write_weather(tmp_path / "weather.csv", old)
    new = [replace(old[1], fields={"wind_m_s": np.ones(120)}), weather_days.run(START_S + 10**6)]
    assert merge_weather(tmp_path, new) == 4
    assert [path.name for path in tmp_path.iterdir()] == ["weather.csv"]
    merged = list(map(vars, read_weather(tmp_path / "weather.csv")))
    np.testing.assert_equal(merged, list(map(vars, [old[0], new[0], old[2], new[1]])))

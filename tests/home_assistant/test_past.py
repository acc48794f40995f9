"""Statistics: as readings, by `edgepv import`, and by the daemon itself."""

import json
from functools import partial
from pathlib import Path
from urllib.request import urlopen

import numpy as np
import pytest

from edgepv.cli import main
from edgepv.config import load_config
from edgepv.core.errors import EdgepvError, InputError
from edgepv.core.series import Readings
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S, floor_to, format_time, parse_time
from edgepv.daemon.past.backfill import EVERY_S, Backfill
from edgepv.daemon.past.backfill_child import backfill
from edgepv.daemon.past.past_readings import read_past
from edgepv.history.store import Store, read_history
from tests.support import weather_days
from tests.support.broker import free_port, wait_until
from tests.support.daemon import START_S, Gateway, codes
from tests.support.home_assistant_server import TOKEN
from tests.support.skies import previous_runs
from tests.support.weather_server import Canned, WeatherServer

HOURS_S = np.arange(START_S - 20 * DAY_S, START_S, HOUR_S)
POWER_W = weather_days.power_w(HOURS_S + HOUR_S / 2)
NOON = 10 * 24 + 3  # the index of an hour at 11:00 UTC
PV = 'entity = "sensor.pv"'


def hourly(config, field="power_w"):
    readings = read_past(config, START_S - 30 * DAY_S, START_S, print)
    by_time = dict(zip(readings.time_s.tolist(), getattr(readings, field).tolist(), strict=True))
    return np.array([by_time.get(hour_s + 1800, np.nan) for hour_s in HOURS_S.tolist()])


def test_inverters_add_up_in_any_unit(hass, configure):
    hass.keep("sensor.pv", "kW", HOURS_S, POWER_W / 4000)
    hass.keep("portal:west", "kWh", HOURS_S, POWER_W / 4000)
    hass.keep("sensor.turned", "W", HOURS_S, -POWER_W / 4)
    turned = 'entity = "sensor.turned"\ninvert = true\nscale = 2'
    found = hourly(configure(PV, 'entity = "portal:west"', turned))
    assert np.isnan(found[0])  # a counter's first row has no start
    assert found[1:] == pytest.approx(POWER_W[1:])


def test_the_dashboard_s_counter_tells_of_the_years_before_the_power_sensor(hass, configure):
    hass.sources = [{"type": "solar", "stat_energy_from": "sensor.kwh", "stat_rate": "sensor.pv"}]
    hass.keep("sensor.kwh", "kWh", HOURS_S, POWER_W / 1000)
    hass.keep("sensor.pv", "W", HOURS_S[-48:], POWER_W[-48:] + 1)
    hass.keep("sensor.pv", "W", [START_S - 1800], [1234], "5minute")
    found = hourly(configure(PV))
    assert found[1:] == pytest.approx([*POWER_W[1:-48], *POWER_W[-48:-1] + 1, 1234])


@pytest.mark.parametrize(
    ("rises_wh", "lost"),
    [
        ([np.nan, np.nan, 6000], 3),  # Home Assistant was down
        ([0, 0, 0, 12_000], 4),  # the inverter's cloud was
        ([-9e6, 9e6], 2),  # the counter read 0 for a moment
    ],
)
def test_a_counter_s_faults_cost_their_own_hours_alone(hass, configure, rises_wh, lost):
    rises = np.where(POWER_W > 0, POWER_W, np.nan)  # it sleeps at night
    rises[NOON : NOON + len(rises_wh)] = rises_wh
    hass.keep("sensor.pv", "Wh", HOURS_S[~np.isnan(rises)], rises[~np.isnan(rises)])
    found = hourly(configure(PV))
    assert np.flatnonzero(np.isnan(found)).tolist() == [0, *range(NOON, NOON + lost)]
    assert found[~np.isnan(found)] == pytest.approx(POWER_W[~np.isnan(found)])


def test_with_another_meter_the_energy_settings_name_the_sensors(hass, configure):
    with pytest.raises(InputError, match="Energy settings"):
        hourly(configure('topic = "pv"'))
    hass.sources = [{"type": "solar", "stat_energy_from": "sensor.kwh"}]
    hass.keep("sensor.kwh", "kWh", HOURS_S, POWER_W / 1000)
    assert hourly(configure('topic = "pv"'))[1:] == pytest.approx(POWER_W[1:])


@pytest.mark.parametrize("dated", [False, True])
def test_a_later_inverter_costs_the_earlier_past_unless_its_array_is_dated(hass, configure, dated):
    later = parse_time("2026-05-20T00:00+02:00") <= HOURS_S
    hass.keep("sensor.pv", "W", HOURS_S, POWER_W)
    hass.keep("sensor.garage", "W", HOURS_S[later], POWER_W[later])
    garage = "[[array]]\nkwp = 5\n" + "since = 2026-05-20" * dated
    found = hourly(configure(PV, 'entity = "sensor.garage"', more=garage))
    np.testing.assert_allclose(found, POWER_W * np.where(later, 2, 1 if dated else np.nan))


def test_a_sensor_of_something_else_is_named(hass, configure):
    hass.keep("sensor.pv", "°C", HOURS_S, POWER_W)
    with pytest.raises(InputError, match=r"sensor\.pv has statistics in '°C'"):
        hourly(configure(PV))


def test_the_grid_and_battery_tell_which_past_hours_were_curtailed(hass, configure):
    hour = HOURS_S // HOUR_S % 24
    soc_pct = np.interp(hour, [5, 11, 17, 23], [20, 100, 100, 20])
    hass.keep("sensor.pv", "W", HOURS_S, POWER_W)
    hass.keep("sensor.import", "kWh", HOURS_S, np.where((hour < 6) | (hour == 14), 2, 0.01))
    hass.keep("sensor.export", "kWh", HOURS_S, np.full(len(hour), 0.01))
    hass.keep("sensor.soc", "%", HOURS_S, soc_pct)
    config = configure(
        PV,
        'entity = "sensor.import"\nmeasures = "grid"\nexport_limit_kw = 0',
        'entity = "sensor.export"\nmeasures = "grid"\ninvert = true',
        'entity = "sensor.soc"\nmeasures = "soc"',
    )
    assert set(hour[hourly(config, "curtailed") == 1]) == {11, 12, 13, 15, 16, 17}


def test_off_the_grid_a_state_of_charge_alone_marks_the_past(hass, configure, tmp_path):
    hour = HOURS_S // HOUR_S % 24
    hass.keep("sensor.pv", "W", HOURS_S, POWER_W)
    hass.keep("sensor.soc", "%", HOURS_S, np.interp(hour, [5, 11, 15, 23], [20, 100, 100, 20]))
    configure(PV)
    text = (path := tmp_path / "site.toml").read_text().replace("[site]", "[site]\noff_grid = true")
    path.write_text(f'{text}\n[[meter]]\nentity = "sensor.soc"\nmeasures = "soc"')
    assert set(hour[hourly(load_config(path), "curtailed") == 1]) == {11, 12, 13, 14, 15}


def test_a_counter_in_whole_kwh_shows_no_outage_in_the_past(hass, configure):
    dull_w = 0.15 * POWER_W
    hass.keep("sensor.pv", "kWh", HOURS_S, np.diff(np.floor(dull_w.cumsum() / 1000), prepend=0))
    found_w = hourly(configure(PV))
    bright = (dull_w > 250) & ~np.isnan(found_w)
    assert bright.sum() > 50 and np.all(found_w[bright] > 0.3 * dull_w[bright])
    assert np.nansum(found_w) == pytest.approx(dull_w.sum(), rel=0.03)


def test_the_import_command(hass, configure, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("time.time", lambda: START_S)
    configure(PV)
    command = ["import", str(tmp_path / "site.toml"), "--state", str(tmp_path / "state")]
    assert main(command) == main([*command, "--home-assistant"]) == 2
    assert "sensor.pv: no hourly statistics" in capsys.readouterr().err
    hass.keep("sensor.pv", "W", HOURS_S, POWER_W)
    assert main([*command, "--home-assistant"]) == main([*command, "--home-assistant"]) == 0
    said = capsys.readouterr().out
    assert f"{POWER_W.sum() / 1000:.3f} kWh in 21 days" in said and "all of this already" in said
    assert read_history(tmp_path / "state")[0].power_w == pytest.approx(np.repeat(POWER_W, 12))


def test_gaps_are_filled_and_nothing_is_replaced(hass, configure, tmp_path):
    config, steps = configure(PV), []
    hass.keep("sensor.pv", "W", HOURS_S, POWER_W)
    measured_s = HOURS_S[NOON] + np.arange(3) * SLOT_S
    with Store(tmp_path, write=True) as store:
        store.record([Readings(measured_s, SLOT_S, np.array([1.0, 2, 3]))])
        backfill(config, store, START_S, steps.append)
        assert store.imports == 1 and steps
        assert store.readings(measured_s[0], measured_s[0] + HOUR_S).power_w.tolist() == [1, 2, 3]

        steps.clear()
        slots_s = START_S + SLOT_S * np.arange(24)
        hass.keep("sensor.pv", "W", slots_s, 2000 + np.arange(24), "5minute")
        store.record([Readings(slots_s[:1], SLOT_S, np.array([7.0]))])
        backfill(config, store, START_S + EVERY_S, steps.append)
        assert store.readings(START_S).power_w.tolist() == [7, *range(2001, 2024)]
        assert store.imports == 1 and not steps  # too little to learn everything anew

        later_s = np.arange(START_S + 2 * HOUR_S, START_S + 12 * DAY_S, HOUR_S)
        hass.keep("sensor.pv", "W", later_s, weather_days.power_w(later_s))
        backfill(config, store, START_S + 13 * DAY_S, steps.append)
        assert len(store.readings(START_S).time_s) == 12 * 288 and store.imports == 2


def test_the_past_weather_is_tried_until_it_comes(hass, configure, tmp_path):
    hass.keep("sensor.pv", "W", HOURS_S, POWER_W)
    with WeatherServer() as weather, Store(tmp_path, write=True) as store:
        config = configure(PV, weather=f'[[weather]]\nurl = "{weather.url}"')
        weather.script(Canned(404))
        with pytest.raises(EdgepvError, match="archive"):
            backfill(config, store, START_S, print)
        assert store.imports == 1 and not list(store.runs())
        weather.script(previous_runs)
        backfill(config, store, START_S + 60, print)
        told_s = {floor_to(run.time_s[0], DAY_S) for run in store.runs()}
        assert store.imports == 2 and len(told_s) >= 20


@pytest.mark.slow
def test_the_daemon_needs_no_broker_and_learns_the_past_by_itself(
    hass, configure, tmp_path, capsys
):
    port = free_port()
    configure(PV, more=f"[http]\nport = {port}")
    hass.keep("sensor.pv", "W", HOURS_S, POWER_W)
    hass.set_state("sensor.pv", 1000, "W")

    def learned():
        health = json.load(urlopen(f"http://127.0.0.1:{port}/health"))
        return health["days_learned"] >= 18 and "relearning" not in codes(health) and health

    with Gateway(tmp_path, None, (tmp_path / "site.toml").read_text()) as gateway:
        gateway.spawn()
        gateway.advance(0)
        assert not any(code.startswith(("broker", "import")) for code in codes(wait_until(learned)))
        assert main(["status", str(gateway.config), "--state", str(gateway.state)]) == 0
        said = capsys.readouterr().out
        assert "last published" in said and "broker" not in said + gateway.log
        assert "importing: sensor.pv: 2026-05-12 to 2026-06-01" in gateway.log

        hass.set_state("sensor.pv", "unavailable")
        wait_until(lambda: gateway.ask("meter_values") == [None])
        gateway.advance(HOUR_S)
        hass.keep("sensor.pv", "W", [START_S], [1234])
        hass.set_state("sensor.pv", 2000)
        wait_until(lambda: gateway.ask("meter_values") == [2000])
        gateway.advance(0)
        gateway.advance(3 * SLOT_S)
        wait_until(lambda: gateway.stored().get(START_S + 1800) == 1234, "the gap to be filled")
        assert gateway.stop() == 0 and TOKEN not in gateway.log


def test_an_import_that_failed_waits_no_longer_once_readings_come(hass, configure, tmp_path):
    config, hass.token, begun = configure(PV), "another", []
    job = Backfill(tmp_path / "site.toml", tmp_path, lambda: None)
    for second, reading_s in ((0, None), (1, None), (2, START_S), (3, START_S + 3)):
        job.tend(config, START_S + second, reading_s, partial(begun.append, second))
        wait_until(lambda: not job.busy)
    assert begun == [0, 2] and hass.logins == [TOKEN]


def test_the_import_is_the_first_to_go_when_memory_is_short(hass, configure, tmp_path):
    hass.raw_replies = {"recorder/get_statistics_metadata": []}
    job = Backfill(tmp_path / "site.toml", tmp_path, lambda: None)
    job.tend(configure(PV), START_S, None, lambda: None)
    wait_until(job.warnings, "its first step")
    score = Path(f"/proc/{job._child._process.pid}/oom_score_adj").read_text()
    job.stop()
    wait_until(lambda: not job.busy)
    assert int(score) == 1000


def test_days_that_lack_an_inverter_are_named_and_come_back_when_its_array_is_dated(
    hass, configure, tmp_path
):
    later = parse_time("2026-05-20T00:00Z") <= HOURS_S
    hass.keep("sensor.pv", "W", HOURS_S, POWER_W)
    hass.keep("sensor.garage", "W", HOURS_S[later], POWER_W[later])
    job = Backfill(tmp_path / "site.toml", tmp_path, lambda: None)

    def imported(more):
        job.tend(configure(PV, 'entity = "sensor.garage"', more=more), START_S, None, lambda: None)
        wait_until(lambda: not job.busy)
        return read_history(tmp_path)[0].time_s[0]

    assert imported("[[array]]\nkwp = 5") == HOURS_S[later][0]
    (warning,) = job.warnings()
    assert warning.code == "past_unused" and warning.message.endswith("since = 2026-05-20.")
    assert imported("[[array]]\nkwp = 5\nsince = 2026-05-20") == HOURS_S[0]
    assert job.warnings() == ()


@pytest.mark.slow
def test_a_grid_meter_that_is_added_later_marks_the_imported_hours(hass, configure, tmp_path):
    hass.keep("sensor.pv", "W", HOURS_S, POWER_W)
    hass.keep("sensor.grid", "W", HOURS_S, np.maximum(500 - POWER_W, -1500))
    grid = 'entity = "sensor.grid"\nmeasures = "grid"\nexport_limit_kw = 1.5'
    with Store(tmp_path, write=True) as store:
        backfill(configure(PV), store, START_S, print)
        backfill(config := configure(PV, grid), store, START_S, print)
        marked = read_past(config, 0, START_S - 2 * SLOT_S, print).curtailed
        assert marked.any() and store.readings().curtailed.tolist() == marked.tolist()
        assert store.imports == 2


@pytest.mark.slow
def test_a_rival_is_scored_at_once_on_its_past_and_nothing_is_learned_from_that(
    hass, configure, tmp_path
):
    port = free_port()
    configure(PV, weather='[[weather]]\nprovider = "home-assistant"', more=f"[http]\nport = {port}")
    hass.keep("sensor.pv", "W", HOURS_S, POWER_W)
    hass.entries = [{"entry_id": name, "domain": name} for name in ("edgepv", "solcast_solar")]
    hours_s = np.arange(HOURS_S[0], START_S + 2 * DAY_S, HOUR_S)
    wh = weather_days.power_w(hours_s + HOUR_S / 2).tolist()
    hass.forecasts["solcast_solar"] = {
        "wh_hours": dict(zip(map(format_time, hours_s), wh, strict=True))
    }

    def score():
        health = json.load(urlopen(f"http://127.0.0.1:{port}/health"))
        return health["rivals"].get("home-assistant/solcast_solar")

    with Gateway(tmp_path, None, (tmp_path / "site.toml").read_text()) as gateway:
        gateway.spawn()
        gateway.advance(0)
        found = wait_until(score)
        assert found["days"] >= 17 and found["rmse_pct"] < 0.1 < found["edgepv_rmse_pct"]
        assert gateway.stop() == 0
    assert all(run.issue_s >= START_S for run in read_history(gateway.state)[1])

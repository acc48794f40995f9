import time
from contextlib import ExitStack

import pytest

from edgepv.meter import home_assistant
from edgepv.meter.sources import Sources
from tests.support.broker import wait_until
from tests.support.clock import NOW_S
from tests.support.daemon import START_S
from tests.support.home_assistant_server import TOKEN


@pytest.fixture
def follow(configure, monkeypatch):
    """Gives the meter. Its time is `follow.now_s`."""
    monkeypatch.setattr(home_assistant, "RETRY_S", (0.01, 0.02))
    with ExitStack() as stack:

        def start(*entities):
            config = configure(*(f'entity = "{entity}"' for entity in entities))
            sources = Sources(config, lambda: start.now_s)
            sources.start()
            stack.callback(sources.stop)
            return sources.meter

        start.now_s = START_S
        yield start


def shows(meter, power_w, now_s=START_S):
    wait_until(lambda: meter.power_w(now_s) == power_w, f"{power_w} W")


def test_inverters_add_up_in_their_own_units(hass, follow):
    hass.set_state("sensor.east", 1.5, "kW")
    hass.set_state("sensor.west", 700, "W")
    meter = follow("sensor.east", "sensor.west")
    shows(meter, 2200)
    hass.set_state("sensor.east", 2)
    shows(meter, 2700)
    hass.set_state("sensor.west", "unavailable")
    shows(meter, None)
    hass.set_state("sensor.west", 0.1, "kW")
    shows(meter, 2100)
    assert not meter.warnings(START_S)


def test_a_counter_gives_power(hass, follow):
    hass.set_state("sensor.yield", 1000.0, "kWh")
    meter = follow("sensor.yield")
    wait_until(lambda: meter.last_reading_s)
    follow.now_s += 360
    hass.set_state("sensor.yield", 1000.25)
    shows(meter, 2500, follow.now_s)


def test_an_unchanged_value_stands_while_it_answers(hass, follow, monkeypatch):
    monkeypatch.setattr(home_assistant, "PING_EVERY_S", 0.2)
    hass.set_state("sensor.pv", 800, "W")
    meter = follow("sensor.pv")
    shows(meter, 800)
    follow.now_s += 3600
    shows(meter, 800, follow.now_s)
    hass.raw_replies = {"ping": [], "get_config": ["broken"]}
    shows(meter, None, follow.now_s)


def test_it_survives_a_restart(hass, follow):
    hass.set_state("sensor.pv", 800, "W")
    meter = follow("sensor.pv")
    shows(meter, 800)
    hass.__exit__()
    shows(meter, None)
    hass.states, hass.home["state"] = {}, "STARTING"
    hass.__enter__()
    wait_until(lambda: "no such entity" in meter.devices[0].problem)
    assert not meter.devices[0].unreadable
    hass.set_state("sensor.pv", 900, "W")
    shows(meter, 900)


def test_a_wrong_entity_is_named(follow):
    meter = follow("sensor.absent")
    (notice,) = wait_until(lambda: meter.warnings(START_S))
    assert "sensor.absent" in notice.message and "no such entity" in notice.message


def test_a_bad_token_is_tried_once_by_all_and_a_new_one_taken_up(hass, follow, tmp_path, caplog):
    caplog.set_level("DEBUG", "edgepv")
    hass.token = "renewed"
    hass.set_state("sensor.east", 1, "W")
    hass.set_state("sensor.west", 2, "W")
    meter = follow("sensor.east", "sensor.west")
    wait_until(lambda: all("refuses the token" in (each.problem or "") for each in meter.devices))
    time.sleep(10 * home_assistant.RETRY_S[1])
    assert hass.logins == [TOKEN]
    assert meter.warnings(START_S) and TOKEN not in f"{meter.warnings(START_S)}{caplog.text}"
    (tmp_path / "token").write_text("renewed")
    shows(meter, 3)


@pytest.mark.usefixtures("fixed_clock")
def test_a_counter_s_first_rise_is_spread_over_the_time_since_it_last_changed(hass, follow):
    hass.set_state("sensor.yield", 1000.0, "kWh")
    hass.states["sensor.yield"]["lc"] = NOW_S - 840
    meter = follow("sensor.yield")
    wait_until(lambda: meter.last_reading_s)
    follow.now_s += 60
    hass.set_state("sensor.yield", 1000.25)
    power_w = wait_until(lambda: meter.power_w(follow.now_s))
    assert power_w == pytest.approx(1000, rel=0.05)


def test_a_unit_is_known_in_any_case_but_milli_is_not_mega(hass, follow):
    hass.set_state("sensor.pv", 2, "KW")
    meter = follow("sensor.pv")
    shows(meter, 2000)
    hass.set_state("sensor.pv", 0.002, "mW")
    shows(meter, None)
    assert "'mW'" in meter.devices[0].problem

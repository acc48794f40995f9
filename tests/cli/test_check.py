"""`edgepv check` on a real broker. The site is on the equator, where it is noon."""

import threading
import tomllib

import pytest

from edgepv.cli import main
from tests.support import skies
from tests.support.broker import Broker, free_port
from tests.support.clock import NOW_S
from tests.support.skies import fair_run
from tests.support.snapshots import ALL_OUTPUTS
from tests.support.weather_server import Canned, WeatherServer

PV = '[[meter]]\ntopic = "roof/power"\n'


@pytest.fixture
def broker():
    with Broker() as broker:
        yield broker


@pytest.fixture
def check(tmp_path, capsys, fixed_clock):
    def run(tables, night=False, weather="weather = []", listen="60s", longitude=None):
        if longitude is None:  # where it is noon, or midnight
            longitude = -169 if night else 11
        zone = f"Etc/GMT{-round(longitude / 15):+d}"
        site = f'[site]\nname = "roof"\nlatitude = 0\nlongitude = {longitude}\ntimezone = "{zone}"'
        (tmp_path / "site.toml").write_text(f"{weather}\n{site}\n[[array]]\nkwp = 5\n{tables}")
        status = main(["check", str(tmp_path / "site.toml"), *["--listen", listen] * bool(listen)])
        return status, capsys.readouterr().out

    return run


@pytest.fixture
def sending(broker, monkeypatch):
    monkeypatch.setattr("edgepv.meter.checking.listening._LINGER_S", 0)
    client, done, messages = broker.client(), threading.Event(), {}

    def repeat():
        while not done.wait(0.05):
            for topic, payload in list(messages.items()):
                client.publish(topic, payload)

    thread = threading.Thread(target=repeat)
    thread.start()
    yield messages
    done.set()
    thread.join()


@pytest.mark.parametrize(
    ("payload", "night", "status", "words"),
    [
        ("3200", False, 0, "ok    meter     roof/power: 3,200 W"),
        ("-3200", False, 1, "set invert = true"),
        ("3.2", False, 1, 'set unit = "kW"'),
        ("-3.2", False, 1, 'set invert = true and unit = "kW"'),
        ("12345", False, 1, "more than 5 kWp can give"),
        ("-8", True, 0, "again by day"),
        ("450", True, 1, "the sun is down"),
    ],
)
def test_sign_and_unit_are_judged(check, broker, sending, payload, night, status, words):
    sending["roof/power"] = payload
    found = check(broker.toml + PV, night)
    assert found[0] == status and words in found[1]


def test_kwp_given_in_w_shows_against_the_meter(check, broker, sending):
    sending["roof/power"] = "4000"
    status, text = check("[[array]]\nkwp = 4995\n" + broker.toml + PV)
    assert status == 1 and "correct kwp if you gave it in W" in text


@pytest.mark.parametrize(
    ("topic", "payload", "status", "words"),
    [
        ("roof/Power", "3200", 1, "Did you mean roof/Power?"),
        ("roof/power", '{"ac":{"w":3200}}', 1, "set json_path"),
        ("roof/power", "3200", 0, "only as a retained message"),
    ],
)
def test_a_meter_that_gives_nothing_is_explained(check, broker, topic, payload, status, words):
    broker.client().publish(topic, payload, retain=True)
    found = check(broker.toml + PV, listen="2s")
    assert found[0] == status and words in found[1]


@pytest.mark.parametrize(
    ("topics", "words"), [([], "No topic was heard"), (["kitchen/light"], "among 1 topic heard")]
)
def test_a_silent_broker_is_told_from_one_without_solar_power(check, broker, topics, words):
    for topic in topics:
        broker.client().publish(topic, "on", retain=True)
    assert words in check(broker.toml + PV, listen="2s")[1]


def test_a_device_under_another_topic_is_a_failure_even_by_night(check, broker):
    broker.client().publish("garage/dtu/ac/power", "0", retain=True)
    status, text = check(broker.toml + '[[meter]]\npreset = "opendtu"', night=True, listen="2s")
    assert status == 1 and 'Did you mean topic = "garage/dtu"?' in text


def test_without_a_meter_likely_topics_are_listed_as_tables_to_paste(check, broker):
    client = broker.client()
    for topic, payload in {
        "dtu/ac/power": "812.5",
        "dtu/116182345678/0/power": "812.5",
        "ha/sensor/pv_power/state": "0.81",
        "ha/sensor/grid_power/state": "-500",
        "ha/sensor/solar_forecast_power/state": "700",
        "modbus/inverter": '{"state":"on","ac":{"power":812}}',
        "kitchen/temperature": "21",
        "edgepv/roof/pv_power": "1",
    }.items():
        client.publish(topic, payload, retain=True)
    status, text = check(broker.toml, listen="2s")
    pasted = "\n".join(line for line in text.splitlines() if line.startswith(" " * 18))
    assert status == 0
    assert tomllib.loads(pasted)["meter"] == [
        {"preset": "opendtu", "topic": "dtu"},
        {"preset": "home-assistant", "topic": "ha/sensor/pv_power/state"},
        {"topic": "modbus/inverter", "json_path": "ac.power"},
    ]


def test_it_says_where_each_ems_finds_its_forecast(check):
    outputs = ALL_OUTPUTS.replace('"eos"', '"eos"\nurl = "http://me:hunter2@127.0.0.1:8503"')
    _, text = check(f"[mqtt]\nport = {free_port()}\n[http]\n{outputs}")
    assert "evcc: topic edgepv/roof/evcc" in text and "sensor.edgepv_roof_today" in text
    assert "http://127.0.0.1:8765/rooftop_sites" in text
    assert "sent to 127.0.0.1:8503" in text and "hunter2" not in text


def test_a_victron_system_is_woken(check, broker):
    venus = broker.client("R/c0/keepalive")

    def answer():
        venus.next("R/c0/keepalive")
        venus.publish("N/c0/system/0/Dc/Pv/Power", '{"value":2000}')
        venus.publish("N/c0/system/0/Ac/PvOnGrid/L1/Power", '{"value":1200}')

    threading.Thread(target=answer).start()
    assert "3,200 W" in check(broker.toml + '[[meter]]\npreset = "victron"\ntopic = "c0"')[1]


def test_a_wrong_password_is_named_and_not_shown(check, tmp_path):
    (tmp_path / "secret").write_text("hunter2")
    with Broker(users={"me": "right"}) as broker:
        status, text = check(broker.toml + 'username = "me"\npassword_file = "secret"')
    assert status == 1 and "check username and password_file" in text and "hunter2" not in text


def test_each_weather_service_is_tried_and_so_is_the_broker(check):
    with WeatherServer([fair_run(now_s=NOW_S)]) as good, WeatherServer() as bad:
        bad.script(Canned(500))
        tables = f'[[weather]]\nurl = "{good.url}"\n[[weather]]\nurl = "{bad.url}"\nfallback = true'
        status, text = check(
            f"[mqtt]\nport = {free_port()}", weather=tables, longitude=skies.SITE.longitude
        )
    assert status == 1
    assert "ok    weather" in text and "FAIL  weather" in text and "FAIL  broker" in text

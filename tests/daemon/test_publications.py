"""What a subscriber receives."""

import json
from importlib.resources import files

import jsonschema
import numpy as np
import pytest

from edgepv.core.times import HOUR_S, SLOT_S, format_time, parse_time
from tests.support.daemon import SITE, START_S, codes

SCHEMA = json.loads(files("edgepv.outputs").joinpath("schema.json").read_text())
TOPICS = ("forecast", "nowcast", "summary", "health")


def validate(name, payload):
    jsonschema.validate(payload, {"$defs": SCHEMA["$defs"], "$ref": f"#/$defs/{name}"})


def column(payload, key):
    return np.array([slot[key] for slot in payload["slots"]])


def kwh(payload, start, end):
    slots = [slot for slot in payload["slots"] if start <= slot["start"] < end]
    return len(slots), sum(slot["power_w"] for slot in slots) * payload["step_s"] / 3.6e6


def test_every_topic_is_retained_with_qos_1_and_fits_the_schema(make_gateway, broker):
    gateway = make_gateway(history_days=4)
    gateway.start()
    gateway.produce(2000, slots=3)
    late = broker.client("edgepv/roof/#")
    assert late.next("edgepv/roof/status").payload == b"online"
    jsonschema.Draft202012Validator.check_schema(SCHEMA)
    for name in TOPICS:
        message = late.next(f"edgepv/roof/{name}")
        assert (message.retain, message.qos) == (True, 1)
        assert message.json["issued"] == format_time(gateway.now_s)
        validate(name, message.json)
        shape = SCHEMA["$defs"][name if name in ("summary", "health") else "series"]
        assert set(message.json) == set(shape["properties"])
        with pytest.raises(jsonschema.ValidationError):
            validate(name, message.json | {"issued": "today"})


def test_the_topics_agree_with_each_other(make_gateway):
    limit = 'inverter = "a"\n[[inverter]]\nname = "a"\nmax_kw = 3'
    gateway = make_gateway(text={"site": SITE + limit})
    gateway.start()
    gateway.produce(2000, slots=12)
    forecast, nowcast, summary = map(gateway.latest, TOPICS[:3])

    starts_s = np.array([parse_time(start) for start in column(forecast, "start")])
    assert format_time(starts_s[0]) == "2026-05-31T22:00:00Z"
    assert set(np.diff(starts_s)) == {900} and starts_s[-1] + 900 >= gateway.now_s + 72 * HOUR_S
    for payload in (forecast, nowcast):
        low, middle, high = (column(payload, f"p{level}_w") for level in (10, 50, 90))
        assert (low >= 0).all() and (low <= middle).all() and (middle <= high).all()
        assert high.max() == 3000
    assert not column(forecast, "p90_w")[:12].any()

    now = int(np.searchsorted(starts_s, gateway.now_s))
    assert nowcast["slots"][0]["start"] == format_time(gateway.now_s)
    quarters = column(nowcast, "power_w").reshape(24, 3).mean(axis=1)
    np.testing.assert_allclose(quarters, column(forecast, "power_w")[now : now + 24], atol=1)
    assert column(forecast, "power_w")[now - 4 : now].mean() == pytest.approx(2000, abs=1)

    assert summary["now_w"] == nowcast["slots"][0]["power_w"]
    assert summary["next_hour_w"] == pytest.approx(quarters[:4].mean(), abs=1)
    for name, start, end in (
        ("today", "2026-05-31T22", "2026-06-01T22"),
        ("remaining", "2026-06-01T09", "2026-06-01T22"),
        ("tomorrow", "2026-06-01T22", "2026-06-02T22"),
    ):
        assert summary[f"{name}_kwh"] == pytest.approx(kwh(forecast, start, end)[1], abs=0.01)
        assert summary[f"{name}_p10_kwh"] < summary[f"{name}_kwh"] < summary[f"{name}_p90_kwh"]


def test_it_publishes_every_five_minutes_and_not_between(gateway):
    gateway.drain()
    for _ in range(15):
        gateway.advance(60)
    gateway.latest("health")
    issued = [message.json["issued"] for message in gateway.ems.on("edgepv/roof/forecast")]
    assert issued == [format_time(START_S + slots * SLOT_S) for slots in (1, 2, 3)]


def test_the_day_of_25_hours_is_whole_to_its_last_minutes(make_gateway):
    # This far east in its zone, the sun's midnight comes before the clock's.
    site = SITE.replace("longitude = 5.0", "longitude = 23.5")
    gateway = make_gateway(weather=False, text={"site": site}, now_s=parse_time("2026-10-25T22:55"))
    gateway.start()
    slots, energy = kwh(gateway.latest("forecast"), "2026-10-24T22", "2026-10-25T23")
    assert slots == 100
    assert gateway.latest("summary")["today_kwh"] == pytest.approx(energy, abs=0.01)


def test_without_weather_meter_or_cache_it_forecasts_and_stays_lean(make_gateway):
    gateway = make_gateway(weather=False, text={"meter": ""}, sun=False)
    health = gateway.start()
    assert (health["weather_age_s"], health["reading_age_s"], health["model"]) == (None,) * 3
    assert gateway.latest("summary")["tomorrow_kwh"] > 10
    packages = {name.partition(".")[0] for name in gateway.ask("modules")}
    assert not packages & {"pandas", "scipy", "xgboost", "pvlib", "tuf", "jinja2", "ai_edge_litert"}
    assert "edgepv.mqtt.sharing" not in gateway.ask("modules")


def test_children_read_the_config_and_the_weather_and_keep_their_libraries(make_gateway):
    gateway = make_gateway()
    text = gateway.config.read_text().replace("[[array]]", '[[array]]\nname = "Süd"')
    gateway.config.write_text(text, encoding="utf-16")
    gateway.start(children=True)
    assert gateway.latest("health")["weather_age_s"] == 0
    assert "Süd" in str(gateway.latest("summary"))
    assert not {"requests", "urllib3", "turbohtml"} & set(gateway.ask("modules"))


def test_an_http_library_in_the_daemon_brings_no_detector_of_encodings(gateway):
    modules = set(gateway.ask("modules"))
    assert "requests" in modules and not {"chardet", "charset_normalizer"} & modules
    assert "Warning" not in gateway.log


def test_no_forecast_but_a_valid_health_while_the_clock_is_unset(make_gateway):
    gateway = make_gateway()
    gateway.now_s = 12
    health = gateway.start()
    validate("health", health)
    assert codes(health) == {"clock_unset"}


def test_the_other_outputs_get_the_same_publication(make_gateway):
    import requests

    gateway = make_gateway('[[output]]\nformat = "evcc"\n[http]\nport = 0\n')
    gateway.start()
    gateway.produce(1500)
    slots = gateway.latest("forecast")["slots"]
    assert gateway.latest("evcc")[-1]["start"] in {slot["start"] for slot in slots}
    url = gateway.log.partition("status page: ")[2].split()[0]
    assert "roof" in requests.get(url, timeout=60).text

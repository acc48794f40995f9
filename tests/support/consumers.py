"""How each energy manager reads a forecast, by its documented rules.

Each reader gives periods: (start in seconds, length in seconds, mean power in W).
"""

import json
import re
from datetime import datetime
from http.client import HTTPConnection
from itertools import pairwise
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

import jinja2
import pandas as pd

from edgepv.core.times import DAY_S, HOUR_S

_UNITS = {"power": {"W", "kW"}, "energy": {"Wh", "kWh"}}
_ROOT_OPTIONS = {"availability", "availability_mode", "state_topic", "qos", "encoding"}
_DROPPED_ATTRIBUTES = {"state", "available", "entity_id", "unique_id", "icon", "friendly_name"}


def fetch(url, method="GET"):
    """Status, headers and body."""
    parts = urlsplit(url)
    connection = HTTPConnection(parts.hostname, parts.port, timeout=90)
    try:
        connection.request(method, f"{parts.path}?{parts.query}".rstrip("?"))
        reply = connection.getresponse()
        return reply.status, reply.headers, reply.read()
    finally:
        connection.close()


def kwh(periods, start_s=0, end_s=float("inf")):
    return sum(w * length_s for s, length_s, w in periods if start_s <= s < end_s) / 3.6e6


def _seconds(text, layout="%Y-%m-%dT%H:%M:%S%z"):
    return int(datetime.strptime(text, layout).timestamp())  # noqa: DTZ007


def evcc(payload):
    rows = [(_seconds(r["start"]), _seconds(r["end"]), r["value"]) for r in json.loads(payload)]
    assert all(start % 900 == 0 and end - start == 900 for start, end, _ in rows), "it resamples"
    assert all(one[1] == two[0] for one, two in pairwise(rows)), "it draws a line across a gap"
    return [(start, 900, value) for start, _, value in rows]


def emhass(payload, now_s, timezone, step_s=1800, days=2):
    """Steps from the one that holds now. Past the payload's end, its last step holds."""
    body = json.loads(payload)
    values, low = body["pv_power_forecast"], body["pv_power_forecast_p10"]
    assert list(low) == list(values), "it refuses a pair whose times differ"
    assert all(type(value) in (int, float) for value in (*values.values(), *low.values()))
    assert all(low[time] <= values[time] for time in values)
    times = pd.to_datetime(list(values), format="ISO8601", utc=True).tz_convert(timezone)
    steps = pd.Series(list(values.values()), times).resample(f"{step_s}s").mean()
    rows = [(int(time.timestamp()), step_s, value) for time, value in steps.items()]
    while rows[-1][0] < now_s + days * DAY_S:
        rows.append((rows[-1][0] + step_s, step_s, rows[-1][2]))
    rows = [row for row in rows if row[0] + step_s > now_s][: days * DAY_S // step_s]
    assert rows[0][0] <= now_s
    return rows


def eos(payload, interval_s=HOUR_S):
    body = json.loads(payload)
    assert set(body) <= {"data", "dtypes", "tz", "datetime_columns"} and ZoneInfo(body["tz"])
    rows = [(_seconds(t), interval_s, r["pvforecast_ac_power"]) for t, r in body["data"].items()]
    assert {two[0] - one[0] for one, two in pairwise(rows)} == {interval_s}, "it shifts the curve"
    assert len(rows) * interval_s >= 2 * DAY_S
    return rows


def solcast(rows):
    """As Predbat parses it."""
    periods = []
    for row in rows:
        assert row["pv_estimate10"] <= row["pv_estimate"] <= row["pv_estimate90"]
        length_s = 60 * int(re.fullmatch(r"PT(\d+)M", row["period"])[1])
        end_s = _seconds(row["period_end"], "%Y-%m-%dT%H:%M:%S.%f0%z")
        periods.append((end_s - length_s, length_s, 1000 * row["pv_estimate"]))
    return periods


def home_assistant(retained, prefix="homeassistant"):
    """The state and attributes of each entity, from the payloads by topic."""
    (topic,) = (topic for topic in retained if topic.startswith(f"{prefix}/"))
    assert re.fullmatch(rf"{prefix}/device/[a-zA-Z0-9_-]+/config", topic)
    config = json.loads(retained[topic])
    assert config["device"]["identifiers"] and config["origin"]["name"]
    assert set(config) <= {"device", "origin", "components", *_ROOT_OPTIONS}
    assert retained[config["availability"][0]["topic"]] == b"online"
    components = list(config["components"].values())
    assert len({each["unique_id"] for each in components}) == len(components)
    return {each["default_entity_id"]: _entity(each, retained) for each in components}


def _entity(options, retained):
    def render(kind, template):
        value = json.loads(retained[options[f"{kind}_topic"]])
        template = jinja2.Template(options[template], undefined=jinja2.StrictUndefined)
        return template.render(value_json=value)

    platform, kind = options["platform"], options.get("device_class")
    assert re.fullmatch(rf"{platform}\.[a-z0-9]+(_[a-z0-9]+)*", options["default_entity_id"])
    is_text = kind in ("timestamp", "problem")
    if kind and not is_text:
        assert options["unit_of_measurement"] in _UNITS[kind]
        assert (kind, options.get("state_class")) != ("energy", "measurement")
    state, attributes = render("state", "value_template"), {}
    assert len(state) <= 255
    if "json_attributes_topic" in options:
        text = render("json_attributes", "json_attributes_template")
        assert len(text.encode()) < 16384, "the recorder would store no attributes"
        attributes = json.loads(text)
        assert not set(attributes) & _DROPPED_ATTRIBUTES
    return None if state == "None" else state if is_text else float(state), attributes


def predbat(entities, device="edgepv_roof"):
    days = [entities[f"sensor.{device}_{day}"] for day in ("today", "tomorrow", "day_3", "day_4")]
    state, attributes = days[0]
    total = round(sum(row["pv_estimate"] for row in attributes["detailedForecast"]), 2)
    factor = round(total / round(state, 2), 1) if total and round(state, 2) else 1.0
    assert factor in (1.0, 2.0, 4.0), "it warns"
    rows = [row for _, attributes in days for row in attributes["detailedForecast"]]
    assert all(row["pv_estimate10"] <= row["pv_estimate"] <= row["pv_estimate90"] for row in rows)
    starts = [_seconds(row["period_start"]) for row in rows]
    assert {two - one for one, two in pairwise(starts)} == {1800}
    return [
        (s, 1800, 2000 * row["pv_estimate"] / factor) for s, row in zip(starts, rows, strict=True)
    ]


def prometheus(text):
    """Values by `name{labels}`."""
    label = r'[a-z_]+="(?:[^"\\\n]|\\["\\n])*"'
    samples, typed = {}, set()
    assert text.endswith("\n")
    for line in text.splitlines():
        if line.startswith("# TYPE "):
            typed.add(line.split()[2])
        elif not line.startswith("# HELP "):
            match = re.fullmatch(rf"(([a-z_]+)\{{{label}(?:,{label})*\}}) (\S+)", line)
            assert match[2] in typed and match[1] not in samples
            samples[match[1]] = float(match[3])
    return samples

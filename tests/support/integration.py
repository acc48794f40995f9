"""Looking at the integration in the real Home Assistant."""

import signal
from datetime import datetime

import yaml

from edgepv.core.times import HOUR_S
from edgepv.outputs.ems.discovery import DAYS
from tests.support.broker import wait_until
from tests.support.manual import blocks, page, sections

TODAY = "sensor.edgepv_roof_today"
FLOWS = "config/config_entries/flow"
*CARDS, APEXCHARTS_SERIES = map(
    yaml.safe_load, blocks(sections(page("owner/ems/home-assistant.md"))["Chart cards"], "yaml")
)


def reload(daemon, text):
    daemon.config.write_text(text)
    daemon.drain()
    daemon.signal(signal.SIGHUP)
    daemon.advance(0)


def add(hass, url):
    step = hass.add_integration("edgepv", {"url": url})
    assert step["type"] == "create_entry", step
    return step["result"]["entry_id"]


def sensors(hass):
    states = hass.call("get_states")
    return {each["entity_id"]: each for each in states if "sensor.edgepv" in each["entity_id"]}


def platforms(hass):
    entries = hass.call("config/entity_registry/list")
    return {
        each["entity_id"]: each["platform"] for each in entries if "edgepv" in each["entity_id"]
    }


def readings(hass):
    """Once every day has a state."""

    def known():
        found = sensors(hass)
        days = [found.get(f"sensor.edgepv_roof_{day}") for day in DAYS]
        if not all(days) or "unavailable" in {each["state"] for each in found.values()}:
            return None
        return all("detailedForecast" in day["attributes"] for day in days[:4]) and found

    return {
        name: (_value(each["state"]), each["attributes"])
        for name, each in wait_until(known, "the sensors").items()
    }


def _value(state):
    try:
        return float(state)
    except ValueError:
        return None if state == "unknown" else state


def set_clock(hass, time):
    """Holds Home Assistant's clock there, or frees it. The integration reads its gateway anew."""
    hass.rest("services/clock/set", {"time": time} if time else {})


def action(hass, name, **data):
    asked = {"domain": "edgepv", "service": name, "service_data": data, "return_response": True}
    return hass.call("call_service", **asked)["response"]


def is_unavailable(hass):
    return {each["state"] for each in sensors(hass).values()} == {"unavailable"}


def dashboard(hass, entry_id):
    source = {"type": "solar", "stat_energy_from": "portal:pv"}
    sources = [source | {"config_entry_solar_forecast": [entry_id]}]
    hass.call("energy/save_prefs", energy_sources=sources)
    hours = hass.call("energy/solar_forecast").get(entry_id, {"wh_hours": {}})["wh_hours"]
    return [(datetime.fromisoformat(start).timestamp(), HOUR_S, wh) for start, wh in hours.items()]


def repairs(hass):
    """The placeholders of each, by the warning's code or else by the key of its text."""
    issues = hass.call("repairs/list_issues")["issues"]
    return {
        each["translation_placeholders"].get("code", each["translation_key"]): {
            "text": each["translation_key"],
            **each["translation_placeholders"],
        }
        for each in issues
        if each["domain"] == "edgepv"
    }


def paste_cards(hass):
    """Makes a dashboard of the manual's cards, and gives its path."""
    path = "solar-cards"
    hass.call("lovelace/dashboards/create", url_path=path, title="Solar")
    view = {"type": "sections", "sections": [{"cards": [card]} for card in CARDS]}
    hass.call("lovelace/config/save", url_path=path, config={"views": [view]})
    return path


def accept_discovery(hass):
    def offers():
        flows = hass.call("config_entries/flow/progress")
        return [flow for flow in flows if flow["context"].get("unique_id") == "roof"]

    (flow,) = wait_until(offers, "discovery")
    return hass.rest(f"{FLOWS}/{flow['flow_id']}", {})["result"]["entry_id"]

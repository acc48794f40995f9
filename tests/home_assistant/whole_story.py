"""docs/owner/home-assistant.md from an empty Home Assistant to its Energy dashboard.

`test_real.py` runs this in a network namespace, under the fixed clock. To renew the manual's two
pictures, set EDGEPV_PICTURES to the folder docs/owner.
"""

import io
import json
import os
import re
import shlex
import time
from pathlib import Path
from urllib.request import urlopen

import numpy as np
import pytest

from edgepv.cli import main
from edgepv.core.times import SLOT_S, format_time, local_midnight, parse_time
from edgepv.history.store import read_history
from tests.support.broker import wait_until
from tests.support.daemon import Gateway, codes
from tests.support.home_assistant import ROOT, URL, HomeAssistant, browser_at, rival_integration
from tests.support.integration import paste_cards
from tests.support.manual import blocks, page
from tests.support.simulated_year import KWP, Year
from tests.support.weather_server import WeatherServer

GATEWAY = "http://127.0.0.1:8765"
SERIES = """
const find = node => node.localName === 'hui-energy-solar-graph-card' ? node
  : [...node.children, ...(node.shadowRoot?.children ?? [])].map(find).find(Boolean);
return find(document.body)?._chartData?.filter(each => each.data.length).map(each => each.id) ?? [];
"""


def served(name):
    with urlopen(f"{GATEWAY}/{name}") as reply:
        return json.load(reply)


def other_integration(folder, year):
    """In the place of Solcast's: it gives the Energy dashboard a forecast that is 20 % too high."""
    near = (np.abs(year.time_s - year.now_s) < 20 * 86400) & (year.power_w > 0)
    hours = zip(year.time_s[near].tolist(), (1.2 * year.power_w[near]).tolist(), strict=True)
    return rival_integration(folder, {format_time(time_s): wh for time_s, wh in hours})


def give_statistics(hass, year):
    time_s, pv_w = year.time_s[year.past], year.power_w[year.past]
    for name, power_w in {
        "Solar energy": pv_w,
        "Grid import": np.maximum(600 - pv_w, 0),
        "Grid export": np.maximum(pv_w - 600, 0),
    }.items():
        entity, sums = f"sensor.{name.lower().replace(' ', '_')}", np.cumsum(power_w) / 1000
        metadata = {
            "statistic_id": entity, "source": "recorder", "name": name, "has_sum": True,
            "mean_type": 0, "unit_class": "energy", "unit_of_measurement": "kWh",
        }  # fmt: skip
        rows = [{"start": format_time(t), "sum": s} for t, s in zip(time_s, sums, strict=True)]
        hass.call("recorder/import_statistics", metadata=metadata, stats=rows)
    asked = {"statistic_ids": [entity], "start_time": format_time(time_s[-1]), "period": "hour"}
    wait_until(lambda: hass.call("recorder/statistics_during_period", **asked), "the recorder")


def set_up_energy(hass, *forecasts):
    solar = {"type": "solar", "stat_energy_from": "sensor.solar_energy", "stat_rate": "sensor.pv"}
    grid = {"stat_energy_from": "sensor.grid_import", "stat_energy_to": "sensor.grid_export"}
    sources = [solar | {"config_entry_solar_forecast": forecasts}, {"type": "grid", **grid}]
    hass.call("energy/save_prefs", energy_sources=sources)


def look_at_dashboard(hass, year):
    with browser_at(hass, "energy/electricity", year.timezone) as browser:
        wait_until(lambda: "forecast" in str(browser.execute_script(SERIES)), "the dashed line")
        if folder := os.environ.get("EDGEPV_PICTURES"):
            time.sleep(3)  # the bars grow
            browser.save_screenshot(f"{folder}/home-assistant.png")
            browser.set_window_size(1400, 640)
            browser.get(f"{URL}/{paste_cards(hass)}")
            time.sleep(15)
            browser.save_screenshot(f"{folder}/ems/home-assistant-cards.png")


def test_the_whole_story(tmp_path, monkeypatch, capsys):
    year = Year()
    integrations = ROOT / "custom_components/edgepv", other_integration(tmp_path / "other", year)
    place = {"latitude": year.latitude, "longitude": year.longitude, "timezone": year.timezone}
    init, status = (
        shlex.split(line.replace("homeassistant.local", "127.0.0.1"))
        for line in re.findall("sudo edgepv (.*)", blocks(page("owner/home-assistant.md"), "sh")[0])
    )
    monkeypatch.chdir(tmp_path)
    with (
        HomeAssistant(tmp_path / "hass", integrations, **place) as hass,
        WeatherServer() as weather,
    ):
        weather.script(year.open_meteo)
        give_statistics(hass, year)
        other = hass.add_integration("other")["result"]["entry_id"]
        set_up_energy(hass, other)
        hass.set_state("sensor.pv", year.power_w[year.past.sum()] / 1000, "kW")
        token = hass.read_only_token()

        monkeypatch.setattr("sys.stdin", io.StringIO("not.a.token\n"))
        assert main(init) == 2 and "refuses the token" in capsys.readouterr().err
        began_s = time.monotonic()
        monkeypatch.setattr("sys.stdin", io.StringIO(f"{token}\n\n"))
        assert main(init) == 0
        text = Path("site.toml").read_text()
        text = text.replace('"open-meteo"', f'"open-meteo"\nurl = "{weather.url}"')

        with Gateway(tmp_path, None, text, now_s=year.now_s, sun=False) as gateway:
            assert gateway.site.capacity_w == pytest.approx(1000 * KWP, rel=0.15)
            assert (gateway.site.longitude, gateway.site.timezone) == (
                year.longitude,
                year.timezone,
            )
            gateway.spawn()
            gateway.advance(0)

            def has_learned():
                health = served("health")
                return health["days_learned"] > 350 and not codes(health)

            wait_until(lambda: has_learned() or time.sleep(1), "the year to be learned", 600)
            with capsys.disabled():
                print(f"\nFrom init to a learned year: {time.monotonic() - began_s:.0f} s")
            assert "importing: weather archive" in gateway.log
            stored_wh = read_history(gateway.state)[0].power_w.sum() / 12
            assert stored_wh == pytest.approx(year.power_w[year.past].sum(), rel=0.002)
            start_s, end_s = (local_midnight(year.now_s, year.timezone, days) for days in (1, 2))
            true_wh = year.power_w[(year.time_s >= start_s) & (year.time_s < end_s)].sum()
            assert served("summary")["tomorrow_kwh"] == pytest.approx(true_wh / 1000, rel=0.2)

            entry = hass.add_integration("edgepv", {"url": GATEWAY})["result"]["entry_id"]
            set_up_energy(hass, other, entry)
            wh_hours = hass.call("energy/solar_forecast")[entry]["wh_hours"]
            shown_wh = sum(wh for at, wh in wh_hours.items() if start_s <= parse_time(at) < end_s)
            assert shown_wh / 1000 == pytest.approx(served("summary")["tomorrow_kwh"], abs=0.05)
            yesterday = served("health")["energy"]["yesterday"]
            start_s, end_s = (local_midnight(year.now_s, year.timezone, days) for days in (-1, 0))
            shown_wh = sum(wh for at, wh in wh_hours.items() if start_s <= parse_time(at) < end_s)
            assert shown_wh / 1000 == pytest.approx(yesterday["forecast_kwh"], abs=0.05)
            score = served("health")["rivals"]["home-assistant/other"]
            assert score["from_its_past"] and score["days"] >= 18

            set_up_energy(hass, entry)  # the other forecast is still read
            capsys.readouterr()
            verdict, said = main(["check", "site.toml"]), capsys.readouterr().out
            assert verdict == 0 and re.search("ok +meter +sensor.pv", said), said
            sources = re.findall(r"ok +weather +(home-assistant\S+):", said)
            assert sources == ["home-assistant/other"]
            assert "home-assistant/other" in served("forecast")["basis"]["sources"]

            hass.stop()
            hass.start()
            look_at_dashboard(hass, year)

            sunny_w = served("nowcast")["slots"][3]["power_w"]
            hass.set_state("sensor.pv", 0.4, "kW")  # a thick cloud
            wait_until(lambda: gateway.ask("meter_values") == [400], "the subscription to be back")
            gateway.advance(2 * SLOT_S)
            assert served("nowcast")["slots"][1]["power_w"] < 0.6 * sunny_w

            assert main([*status, "--state", str(gateway.state)]) == 0
            said = "".join(capsys.readouterr())
            assert "last published" in said and "WARNING" not in said
            diagnostics = hass.rest(f"diagnostics/config_entry/{entry}")
            with urlopen(GATEWAY) as reply:
                shown = [said, gateway.log, hass.log, str(diagnostics), reply.read().decode()]
            stored = [path.read_bytes() for path in gateway.state.iterdir() if path.is_file()]
            assert token not in str([shown, stored]) and "broker" not in gateway.log

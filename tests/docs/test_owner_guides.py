"""The README and the owners' guides, command by command, with the real daemon.

Only the house is stood in for: its broker, weather service, meter and folders are local, and the
daemon is started without systemd.
"""

import io
import re
import shlex
import subprocess
import sys
import threading
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from edgepv.cli import main
from edgepv.core.site import Array, Site
from edgepv.core.times import DAY_S, floor_to
from edgepv.history.folder import write_weather
from edgepv.physics.ephemeris import compute_sun
from edgepv.physics.power import clear_sky_w
from tests.support import consumers
from tests.support.broker import DEADLINE_S, Broker, free_port
from tests.support.clock import NOW_S
from tests.support.manual import blocks, page
from tests.support.service_replies import answering
from tests.support.skies import fair_run
from tests.support.weather_server import WeatherServer

pytestmark = pytest.mark.usefixtures("fixed_clock")

ROOF = Site("roof", 52.1, 5.3, "Europe/Amsterdam", (Array(4, 35, 200),))


class House:
    def __init__(self, stack, capsys, monkeypatch, users=None):
        self._stack, self._capsys, self._monkeypatch = stack, capsys, monkeypatch
        self.broker = stack.enter_context(Broker(users))
        self.weather = stack.enter_context(WeatherServer())
        self.weather.script(answering(lambda: NOW_S))
        self.ems = self.broker.client("#")
        self.said = {}  # by command

    def produce(self, topic, watts_per_unit=1):
        power_w = 0.5 * clear_sky_w(ROOF, compute_sun(ROOF, NOW_S - 900, NOW_S + 900)).max()
        meter, done = self.broker.client(), threading.Event()

        def repeat():
            while not done.wait(0.2):
                meter.publish(topic, f"{power_w / watts_per_unit:.3f}", retain=True)

        thread = threading.Thread(target=repeat)
        thread.start()
        self._stack.callback(lambda: done.set() or thread.join())

    def follow(self, guide, typed):
        self._monkeypatch.setattr("sys.stdin", io.StringIO(typed))
        for line in "".join(blocks(guide, "sh")).replace("\\\n", "").splitlines():
            match shlex.split(line, comments=True):
                case ["cd", "/etc/edgepv"] | ["python3", "-m", "venv", *_]:
                    pass
                case ["sudo", "systemctl", "start", "edgepv"] | ["edgepv", "run", "site.toml"]:
                    self._start()
                case ["sudo", "edgepv", *words] | ["edgepv", *words]:
                    self._edgepv(words)
                case _:
                    pytest.fail(f"nothing stands in for: {line}")

    def _edgepv(self, words):
        found = (Path().glob(word[2:]) if word.startswith("~/") else [word] for word in words)
        words = [str(each) for matches in found for each in matches]
        status = main(words)
        self.said[words[0]] = said = "".join(self._capsys.readouterr())
        assert status == 0, said
        if words[0] == "init":
            text = Path("site.toml").read_text("utf-8")
            for old, new in {
                'provider = "open-meteo"': f'provider = "open-meteo"\nurl = "{self.weather.url}"',
                "port = 1883": f"port = {self.broker.port}",
                "port = 8765": f"port = {free_port()}",
            }.items():
                assert old in text
                text = text.replace(old, new)
            Path("site.toml").write_text(text.replace("homeassistant.local", "127.0.0.1"), "utf-8")

    def _start(self):
        daemon = subprocess.Popen([sys.executable, "-m", "edgepv", "run", "site.toml"])
        self._stack.callback(lambda: daemon.terminate() or daemon.wait(DEADLINE_S))
        self.ems.next("edgepv/roof/health")

    def received(self, health):
        self.ems.next("edgepv/roof/health", lambda message: health(message.json))
        return {message.topic: message.payload for message in list(self.ems.messages)}


@pytest.fixture
def house(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TZ", "Europe/Amsterdam")
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    with ExitStack() as stack:
        yield lambda **options: House(stack, capsys, monkeypatch, **options)


def figureless(text):
    """What does not depend on the hour or the ports."""
    return [re.sub(r"\d+", "", line) for line in text.splitlines() if " meter " not in line]


def test_two_faces_opendtu_and_evcc(house):
    guide, house = page("owner/opendtu-evcc.md"), house()
    dialogue, checked = blocks(guide, "text")
    questions, _, answers = zip(*(ln.rpartition(":") for ln in dialogue.splitlines()), strict=True)
    house.produce("solar/ac/power")
    house.follow(guide, "\n".join(answers) + "\n")

    assert all(question in house.said["init"] for question in questions)
    assert figureless(house.said["check"]) == figureless(checked)
    assert re.search("^ok +meter +solar/ac/power", house.said["check"], re.MULTILINE)
    assert "running" in house.said["status"] and "weather from open-meteo" in house.said["forecast"]
    topic = re.search(r"topic: (\S+)", page("owner/ems/evcc.md"))[1]
    assert consumers.kwh(consumers.evcc(house.ems.on(topic)[-1].payload)) > 1


def test_the_readme_s_commands(house):
    _, commands = blocks(page("../README.md"), "sh")
    house = house()
    house.produce("solar/ac/power")
    dialogue, _ = blocks(page("owner/opendtu-evcc.md"), "text")
    answers = "".join(line.rpartition(":")[2] + "\n" for line in dialogue.splitlines())
    write_weather(Path("weather.csv"), [fair_run(now_s=NOW_S)])
    commands = commands.replace("--kwp 4.5", "--kwp 4.5 --weather weather.csv")
    house.follow(f"```sh\n{commands}```", answers)

    assert "kWh" in house.said["forecast"]
    assert re.search("^ok +meter", house.said["check"], re.MULTILINE)
    assert house.ems.on("edgepv/roof/forecast")


STATESTREAM = """
```sh
edgepv init --lat 52.16 --lon 5.39 --kwp 6.4 --broker homeassistant.local --username edgepv \\
  --meter home-assistant --topic ha/sensor/pv_power/state --output home-assistant
edgepv check site.toml
edgepv import site.toml ~/exports/*
edgepv run site.toml
```
"""


def export_days(folder, days):
    """A file a day, as a German portal writes them."""
    folder.mkdir()
    today_s, zone = floor_to(NOW_S, DAY_S), ZoneInfo(ROOF.timezone)
    power_w = clear_sky_w(ROOF, compute_sun(ROOF, today_s - days * DAY_S, today_s))
    for day, quarters_w in enumerate(power_w.reshape(days, 96, 3).mean(axis=2)):
        rows = ["Datum und Uhrzeit;PV-Leistung (kW)"]
        for quarter, watts in enumerate(quarters_w):
            start = datetime.fromtimestamp(today_s - (days - day) * DAY_S + 900 * quarter, zone)
            rows.append(f"{start:%d.%m.%Y %H:%M};" + f"{watts / 1000:.3f}".replace(".", ","))
        (folder / f"{day}.csv").write_text("\r\n".join(rows))
    return power_w.sum() / 12_000


@pytest.mark.slow
def test_home_assistant_s_statestream_and_portal_exports(house, tmp_path):
    guide, house = page("owner/home-assistant.md"), house(users={"edgepv": "secret"})
    kwh = export_days(tmp_path / "exports", 14)
    base, entity = re.search(r"base_topic: (\S+).*- sensor\.(\S+)", guide, re.DOTALL).groups()
    house.ems.publish(f"{base}/sensor/{entity}/unit_of_measurement", '"kW"', retain=True)
    house.produce(f"{base}/sensor/{entity}/state", 1000)
    house.follow(STATESTREAM, "secret\n")

    assert re.search("^ok +meter", house.said["check"], re.MULTILINE)
    total = float(re.search(r"total +(\S+) kWh", house.said["import"])[1])
    assert total == pytest.approx(kwh, rel=0.01)
    assert any("end_date" in seen.params for seen in house.weather.requests)
    entities = consumers.home_assistant(house.received(lambda health: health["days_learned"]))
    assert entities["sensor.edgepv_roof_tomorrow"][0] > 0.2

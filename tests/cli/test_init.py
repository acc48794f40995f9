import io
import shlex
from pathlib import Path

import pytest

from edgepv.cli import main
from edgepv.config import load_config
from edgepv.core.site import Array
from edgepv.disk.credentials import read_secret

SITE = "--lat 45.17 --lon 5.7 --timezone Europe/Paris"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.stdin", io.StringIO())


def init(flags):
    return main(["init", *shlex.split(flags)])


def test_flags_make_a_whole_config():
    faces = "--kwp 4.5 --azimuth E --kwp 3 --azimuth 270 --tilt 30 --inverter-kw 6"
    rest = "--broker mqtts://127.0.0.1 --meter opendtu --output evcc --output HomeAssistant"
    assert init(f"{SITE} {faces} {rest}") == 0
    config = load_config(Path("site.toml"))
    assert config.site.arrays == (Array(4.5, 30, 90, "main"), Array(3, 30, 270, "main"))
    assert config.site.limit_w == 6000
    assert (config.mqtt.address, config.mqtt.tls) == (("127.0.0.1", 8883), True)
    assert [output.format for output in config.outputs] == ["evcc", "home-assistant"]
    assert (config.meters[0].preset, config.http.host) == ("opendtu", "127.0.0.1")


def test_it_asks_and_asks_again_after_a_wrong_answer(monkeypatch, capsys):
    answers = [
        "153, -27.5", "-27,5 153,0", "", "my roof", "Süd",
        "4,5 kWp", "", "sideways", "north", "", "5",
        "127.0.0.1:1884", "me", 'pass"word', "tasmota", "", "tele/pv/SENSOR",
        "evcc, home assistant",
    ]  # fmt: skip
    monkeypatch.setattr("sys.stdin", io.StringIO("\n".join(answers) + "\n"))
    assert init("") == 0
    config = load_config(Path("site.toml"))
    assert (config.site.name, config.site.timezone) == ("Süd", "Australia/Brisbane")
    assert config.site.arrays == (Array(4.5, None, 0, "main"),)
    assert config.meters[0].topic == "tele/pv/SENSOR" and len(config.outputs) == 2
    assert read_secret(config.mqtt.password_file) == 'pass"word'
    assert config.mqtt.password_file.stat().st_mode & 0o077 == 0
    said = capsys.readouterr().err
    assert "swapped" in said and 'pass"word' not in said + Path("site.toml").read_text("utf-8")


def test_a_doubtful_answer_counts_only_when_it_is_given_again(monkeypatch, capsys):
    monkeypatch.setenv("TZ", "Europe/Paris")
    answers = [
        "5.7, 45.17", "45.17, 5.7", "", "",
        "4500", "4.5", "", "0", "180",
        "400", "400", "", "N", "",
        "300000", "300", "", "", "", "",
    ]  # fmt: skip
    monkeypatch.setattr("sys.stdin", io.StringIO("\n".join(answers) + "\n"))
    assert init("") == 0
    site = load_config(Path("site.toml")).site
    assert (site.latitude, site.limit_w) == (45.17, 300_000)
    assert site.arrays == (Array(4.5, None, 180, "main"), Array(400, None, 0, "main"))
    assert capsys.readouterr().err.count("give it again") == 5


def test_it_replaces_no_file_unasked(capsys):
    Path("site.toml").write_text("mine")
    assert init(f"{SITE} --kwp 4") == 2
    assert "--force" in capsys.readouterr().err and Path("site.toml").read_text() == "mine"
    assert init(f"{SITE} --kwp 4 --force") == 0


def test_text_stays_text():
    topic = 'a"\\b = [1]/ü'
    assert init(f"{SITE} --kwp 4 --topic {shlex.quote(topic)}") == 0
    assert load_config(Path("site.toml")).meters[0].topic == topic


def test_the_usual_mistakes_are_named(capsys):
    assert init("--lat 5.7 --lon 45.17 --timezone Europe/Paris --kwp 4500") == 0
    said = capsys.readouterr().err
    assert "swapped" in said and "write 4.5" in said


@pytest.mark.parametrize(
    ("machine", "place", "zone", "swapped"),
    [
        ("Europe/Berlin", "--lat 48.1 --lon 11.6", "Europe/Berlin", False),
        ("Europe/London", "--lat 52.4 --lon 13.1", "Europe/Berlin", False),
        ("Europe/London", "--lat 50.3 --lon -5", "Europe/London", False),
        ("Europe/Paris", "--lat 5.7 --lon 45.17", "Africa/Mogadishu", True),
        ("Europe/Paris", "--lat -27.5 --lon 153", "Australia/Brisbane", False),
    ],
    ids=["its own", "a Pi as sold", "Cornwall", "swapped", "set up from afar"],
)
def test_the_time_zone_is_guessed(monkeypatch, capsys, machine, place, zone, swapped):
    monkeypatch.setenv("TZ", machine)
    assert init(f"{place} --kwp 4") == 0
    assert load_config(Path("site.toml")).site.timezone == zone
    assert ("swapped" in capsys.readouterr().err) == swapped


def test_a_script_pipes_the_password_in(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO(" pass word\n"))
    assert init(f"{SITE} --kwp 4 --username me") == 0
    assert read_secret(load_config(Path("site.toml")).mqtt.password_file) == " pass word"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--lat 45", "give --lat, --lon and --kwp"),
        (f"{SITE} --kwp 4 --meter opendu", "did you mean 'opendtu'"),
        (f"{SITE} --kwp 4 --broker me:secret@127.0.0.1", "a host with or without a port"),
    ],
)
def test_a_wrong_call_writes_nothing(capsys, flags, words):
    assert init(flags) == 2
    assert words in capsys.readouterr().err
    assert not list(Path().iterdir())

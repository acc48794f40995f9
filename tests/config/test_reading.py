"""Reading site.toml: however it was saved, with a cure for each slip, and never a traceback."""

import contextlib
import dataclasses
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgepv.config import MAX_CONFIG_BYTES, load_config, parse_config
from edgepv.config.meter_kinds import KINDS
from edgepv.config.mqtt import MqttConfig
from edgepv.config.neighbours import NeighboursConfig
from edgepv.config.outputs import HttpConfig, OutputConfig
from edgepv.config.storage import StorageConfig
from edgepv.config.update import UpdateConfig
from edgepv.config.weather import WeatherConfig
from edgepv.core.errors import InputError
from edgepv.core.site import Array, Inverter, Site

TEXT = """\
[site]
name = "süd"
latitude = 45.17
longitude = 5.7
timezone = "Europe/Paris"

[[array]]
kwp = 4.5
azimuth = "SE"
inverter = "main"
horizon = [[240, 25], [300, 25]]

[[inverter]]
name = "main"
max_kw = 5.5

[[weather]]
provider = "open-meteo"

[mqtt]
host = "127.0.0.1"
tls = false

[[meter]]
topic = "solar/ac/power"
unit = "W"
"""
SAVED = {
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.encode("utf-16"),
    "UTF-16 without a mark": TEXT.encode("utf-16-be"),
    "Windows-1252": TEXT.encode("cp1252"),
    "CRLF": TEXT.replace("\n", "\r\n").encode(),
    "CR": TEXT.replace("\n", "\r").encode(),
    "empty rows": TEXT.replace("\n", "\n \n").encode(),
    "letter case": TEXT.replace("[site]", "[Site]").replace("kwp", "kWp").replace("SE", "se")
    .replace("open-meteo", "Open-Meteo").encode(),
    "pasted from a page": TEXT.replace(" = ", "\xa0=\xa0").encode(),
    "single brackets": TEXT.replace("[[array]]", "[array]").encode(),
}  # fmt: skip


@pytest.mark.parametrize("how", SAVED)
def test_it_reads_the_same_however_it_was_saved(how, tmp_path):
    (tmp_path / "site.toml").write_bytes(SAVED[how])
    config = load_config(tmp_path / "site.toml")
    assert config == parse_config(TEXT, tmp_path)
    assert (config.site.name, config.site.arrays[0].azimuth) == ("süd", 135)


@pytest.mark.parametrize(
    ("right", "wrong", "said"),
    [
        ("kwp = 4.5", "kwp = 4,5", "line 8.*decimal point"),
        ("kwp = 4.5", "kwp = 4.5 kWp", "leave the unit out"),
        ("kwp = 4.5", 'kwp = "4.5"', r"\[\[array\]\] 1: kwp must be a number, without quotes"),
        ("kwp = 4.5", "kwp =", "give the key a value"),
        ("kwp = 4.5", "kwp: 4.5", "put = between"),
        ("kwp = 4.5", "kwp = nan", "finite"),
        ("kwp = 4.5", "kpw = 4.5", "unknown key 'kpw'; did you mean 'kwp'"),
        ("kwp = 4.5", "kwp = 4.5\nKWP = 4", "twice"),
        ("kwp = 4.5", "", "kwp is missing"),
        ('"SE"', "SE", "text needs quotes"),
        ('"127.0.0.1"', "127.0.0.1", "text needs quotes"),
        ('"SE"', "\u201cSE\u201d", "straight quotes"),
        ('"SE"', "-90", "If you count from south, write 90"),
        ("false", "False", "write true or false"),
        ("[[inverter]]", "[array]\nkwp = 1\n[[inverter]]", r"needs \[\[ and \]\]"),
        ("[[240, 25], [300, 25]]", "[240, 25]", "lists of 2 values"),
        ("open-meteo", "open-metoe", "did you mean 'open-meteo'"),
        ("open-meteo", "tomorrow.io", "needs a key"),
        ("[mqtt]", "[mqqt]", "did you mean 'mqtt'"),
    ],
)
def test_a_slip_is_told_with_its_cure(right, wrong, said):
    with pytest.raises(InputError, match=said):
        parse_config(TEXT.replace(right, wrong), Path())


@pytest.mark.parametrize(
    ("table", "line", "said"),
    [
        ("[mqtt]", 'password = "hunter2"', "file of its own.*password_file"),
        ("[mqtt]", "password = hunter2", "text needs quotes"),
        ("[[weather]]", 'api_key = "hunter2"', "file of its own.*key_file"),
        ("[[weather]]", 'key_env = "hunter2!"', "name of an environment variable"),
    ],
)
def test_a_misplaced_secret_is_not_repeated(table, line, said):
    with pytest.raises(InputError, match=said) as caught:
        parse_config(TEXT.replace(table, f"{table}\n{line}"), Path())
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("#" * MAX_CONFIG_BYTES + "\n", "larger than the limit"),
        ("a = " + "[" * 30_000, "nested too deeply"),
        ("a." * 30_000 + "a = 1", "nested too deeply"),
        ("a = {" + "a." * 30_000 + "a = 1}", "nested too deeply"),
        ("a = " + "9" * 30_000, "not valid TOML"),
        ("", r"\[site\] is missing"),
    ],
    ids=["size", "lists", "keys", "inline keys", "digits", "empty"],
)
def test_input_past_a_limit_is_refused(text, said, tmp_path):
    (tmp_path / "site.toml").write_text(text)
    with pytest.raises(InputError, match=said):
        load_config(tmp_path / "site.toml")


TABLES = {
    "[site]": Site, "[[array]]": Array, "[[inverter]]": Inverter, "[[weather]]": WeatherConfig,
    "[mqtt]": MqttConfig, "[[meter]]": KINDS, "[[output]]": OutputConfig,
    "[http]": HttpConfig, "[storage]": StorageConfig, "[update]": UpdateConfig,
    "[neighbours]": NeighboursConfig,
}  # fmt: skip
VALUES = (
    '""', '" "', '"#"', '"a/+/b"', '"\\u0000"', '"../.."', '"~"', '"http://["', '"nan"', '"Europe"',
    f'"{"x" * 5000}"', "0", "-1", "1e308", "9" * 400, "inf", "nan", "true", "[]", "[[]]", '[""]',
    "[[1, 2]]", "[1, {}]", "{}", "{a = 1}", "1979-05-27", "07:32:00",
)  # fmt: skip


@pytest.mark.parametrize("table", TABLES)
def test_any_value_for_any_key_is_taken_or_refused_in_a_line(table):
    text = TEXT if table in TEXT else f"{TEXT}{table}\n"
    head, _, rest = text.partition(f"{table}\n")
    own, gap, tail = rest.partition("\n\n")
    kinds = TABLES[table] if table == "[[meter]]" else [TABLES[table]]
    for field in {f.name: f for kind in kinds for f in dataclasses.fields(kind)}.values():
        others = [line for line in own.split("\n") if not line.startswith(f"{field.name} =")]
        for value in VALUES:
            changed = "\n".join([table, f"{field.name} = {value}", *others])
            try:
                parse_config(head + changed + gap + tail, Path())
            except InputError as error:
                assert str(error).startswith("[") and str(error).isprintable(), field.name


@settings(max_examples=200)
@given(st.lists(st.tuples(st.integers(0, len(TEXT)), st.integers(0, 9), st.text(max_size=3))))
def test_a_garbled_file_is_read_or_refused(edits):
    text = TEXT
    for at, cut, added in edits[:3]:
        text = text[:at] + added + text[at + cut :]
    with contextlib.suppress(InputError):
        assert parse_config(text, Path()).site.capacity_w > 0

"""A changed option of the add-on changes its own keys in site.toml, and nothing else."""

import tomllib
from pathlib import Path

import pytest

from edgepv.config import parse_config
from edgepv_container.options import carried_over

SITE = """
[site]
name = "{name}"
latitude = 52
longitude = 5
timezone = "Europe/Amsterdam"

[home_assistant]
url = "http://127.0.0.1:8123"
token_env = "SUPERVISOR_TOKEN"
"""
OWNERS = (
    SITE.format(name="roof")
    + """
# The two faces of my roof
[[array]]
kwp = 4
azimuth = 90

[[array]]
kwp = 2  # after the storm
azimuth = 270

[[meter]]
entity = "sensor.east"
unit = "kW"

[[meter]]
entity = "sensor.west"

[[output]]
format = "evcc"
"""
)
FRESH = (
    SITE.format(name="barn")
    + """
[[array]]
kwp = 9
tilt = 35
azimuth = 180
inverter = "main"

[[inverter]]
name = "main"
max_kw = 5

[[meter]]
entity = "sensor.east"

[[meter]]
entity = "sensor.garage"

[[meter]]
entity = "sensor.grid"
measures = "grid"
export_limit_kw = 3
"""
)
EAST, WEST = {"entity": "sensor.east", "unit": "kW"}, {"entity": "sensor.west"}
GRID = {"entity": "sensor.grid", "measures": "grid", "export_limit_kw": 3}


def arrays(first_kwp=4, second_kwp=2, **more):
    return [{"kwp": first_kwp, "azimuth": 90, **more}, {"kwp": second_kwp, "azimuth": 270, **more}]


@pytest.mark.parametrize(
    ("option", "tables"),
    [
        ("name", {"site": tomllib.loads(FRESH)["site"]}),
        ("kwp", {"array": arrays(6, 3)}),
        ("tilt", {"array": arrays(tilt=35)}),
        (
            "inverter_kw",
            {"array": arrays(inverter="main"), "inverter": [{"name": "main", "max_kw": 5}]},
        ),
        ("export_limit_kw", {"meter": [EAST, WEST, GRID]}),
        ("entities", {"meter": [EAST, {"entity": "sensor.garage"}]}),
    ],
)
def test_an_option_changes_its_own_keys_and_can_be_taken_back(option, tables):
    text = carried_over(OWNERS, FRESH, {option})
    assert tomllib.loads(text) == tomllib.loads(OWNERS) | tables
    assert "# The two faces of my roof" in text and "# after the storm" in text
    assert parse_config(text, Path())
    assert tomllib.loads(carried_over(text, OWNERS, {option})) == tomllib.loads(OWNERS)


def test_a_limit_that_is_there_gets_its_new_value():
    changed = {"inverter_kw", "export_limit_kw"}
    other = FRESH.replace("max_kw = 5", "max_kw = 4.6").replace("limit_kw = 3", "limit_kw = 0")
    assert carried_over(FRESH, other, changed) == other


def test_a_single_table_is_edited_like_a_list_of_one():
    text = carried_over(SITE.format(name="roof") + "[array]\nkwp = 4  # mine\n", FRESH, {"kwp"})
    assert parse_config(text, Path()).site.capacity_w == 9000 and "# mine" in text


def test_one_direction_is_not_forced_on_two_faces():
    with pytest.raises(ValueError, match="differ in azimuth"):
        carried_over(OWNERS, FRESH, {"azimuth"})

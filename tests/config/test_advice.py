from pathlib import Path

import pytest

from edgepv.config import parse_config
from edgepv.config.advice import advise
from edgepv.config.zones import guess_zone


def advice(latitude=52, longitude=5, zone="Europe/Amsterdam", rest="[[array]]\nkwp = 5"):
    text = f'[site]\nname = "a"\nlatitude = {latitude}\nlongitude = {longitude}\n'
    notices = advise(parse_config(f'{text}timezone = "{zone}"\n{rest}', Path()))
    return " ".join(notice.message for notice in notices)


@pytest.mark.parametrize(
    ("place", "words"),
    [
        ((5, 52, "Europe/Amsterdam"), "swapped: try latitude = 52, longitude = 5"),
        ((5.7, 45.17, "Europe/Paris"), "swapped"),
        ((39.7, 105.2, "America/Denver"), "longitude = -105.2"),
        ((27.5, 153, "Australia/Brisbane"), "latitude = -27.5"),
        ((35.7, 139.7, "Europe/London"), "Correct the time zone"),
        ((-27.5, 153, "UTC"), "10 h from"),
    ],
)
def test_coordinates_are_held_against_the_time_zone(place, words):
    assert words in advice(*place)


@pytest.mark.parametrize(
    "place",
    [
        (39.5, 76, "Asia/Shanghai"),
        (42.9, -8.5, "Europe/Madrid"),
        (25.9, -97.5, "America/Chicago"),
        (69.65, 18.96, "Europe/Oslo"),
        (1.9, -157.4, "Pacific/Kiritimati"),
        (52, 5, "UTC"),
        (-35, 149, "Etc/GMT-10"),
    ],
)
def test_the_edges_of_wide_zones_are_left_in_peace(place):
    assert advice(*place) == ""


@pytest.mark.parametrize("azimuth", [0, 6])
def test_an_array_facing_the_pole_is_warned_of_by_direction(azimuth):
    found = advice(rest=f"[[array]]\nkwp = 5\ntilt = 30\nazimuth = {azimuth}")
    assert "faces north" in found and f"for south, write {azimuth + 180}" in found


def test_in_the_south_the_pole_is_south():
    place = (-33.9, 151.2, "Australia/Sydney")
    assert "faces south" in advice(*place, "[[array]]\nkwp = 5\nazimuth = 180")
    assert advice(*place, "[[array]]\nkwp = 5\nazimuth = 0") == ""


def test_flat_panels_and_the_back_of_a_roof_may_face_north():
    assert advice(rest="[[array]]\nkwp = 5\ntilt = 3\nazimuth = 0") == ""
    assert advice(rest="[[array]]\nkwp = 5\nazimuth = 10\n[[array]]\nkwp = 5\nazimuth = 190") == ""


def test_watts_in_place_of_kilowatts():
    def plant(kwp, max_kw):
        inverter = f'[[inverter]]\nname = "m"\nmax_kw = {max_kw}'
        return advice(rest=f'[[array]]\nkwp = {kwp}\ninverter = "m"\n{inverter}')

    assert "For 5000 W, write 5." in advice(rest="[[array]]\nkwp = 5000")
    assert "For 5000 W, write 5." in plant(5000, 4)
    assert "For 4000 W, write 4." in plant(5, 4000)
    assert plant(5000, 4000) == ""


def test_a_meter_given_twice():
    twice = '[[meter]]\npreset = "opendtu"\n[[meter]]\ntopic = "solar/ac/power"'
    assert "counts twice" in advice(rest="[[array]]\nkwp = 5\n" + twice)


def test_the_machines_zone_is_taken_only_where_it_fits(monkeypatch):
    monkeypatch.setenv("TZ", "Europe/Paris")
    assert guess_zone((45.17, 5.7)) == "Europe/Paris"
    assert guess_zone((-27.6, 152.8)) == "Australia/Brisbane"

import numpy as np
from pytest import approx

from tests.support.home import covers


def clear_sky_w(home, keys=""):
    home.use(f"[[array]]\n{keys}" if keys else "")
    return np.array(home.slots("clear_sky_w"))


@covers("array.kwp")
def test_arrays_add_up_by_their_kwp(home):
    face = "tilt = 30\nazimuth = 180\n"
    five_w = clear_sky_w(home)
    assert clear_sky_w(home, f"{face}kwp = 3\n[[array]]\n{face}kwp = 7") == approx(
        2 * five_w, abs=2
    )


@covers("array.tilt", "array.azimuth")
def test_an_east_wall_peaks_early_and_a_flat_roof_at_noon(home):
    assert 7 <= clear_sky_w(home, 'kwp = 5\ntilt = 90\nazimuth = "E"').argmax() / 4 <= 10
    assert 13 <= clear_sky_w(home, "kwp = 5\ntilt = 0\nazimuth = 90").argmax() / 4 <= 14


@covers("array.horizon")
def test_a_skyline_in_the_west_shades_the_evening_alone(home):
    free_w = clear_sky_w(home)
    shaded_w = clear_sky_w(
        home, "kwp = 5\ntilt = 30\nazimuth = 180\nhorizon = [[240, 50], [320, 50]]"
    )
    morning, evening = 4 * 10, 4 * 18
    assert shaded_w[morning] > 0.9 * free_w[morning]
    assert shaded_w[evening] < 0.5 * free_w[evening]


@covers("array.name")
def test_each_array_has_its_share_under_its_name(home):
    home.use('[[array]]\nname = "house"\nkwp = 6\n[[array]]\nname = "garage"\nkwp = 2')
    house, garage = home.published("summary")["arrays"]
    assert (house["name"], garage["name"]) == ("house", "garage")
    assert house["tomorrow_kwh"] == approx(3 * garage["tomorrow_kwh"], rel=0.01)


@covers("array.since")
def test_an_array_counts_from_its_day(home):
    home.use("[[array]]\nkwp = 3\n[[array]]\nkwp = 3\nsince = 2026-06-02")
    summary = home.published("summary")
    assert summary["tomorrow_kwh"] == approx(2 * summary["today_kwh"], rel=0.03)
    first, later = summary["arrays"]
    assert (later["today_kwh"], later["tomorrow_kwh"]) == (
        0,
        approx(first["tomorrow_kwh"], abs=0.02),
    )

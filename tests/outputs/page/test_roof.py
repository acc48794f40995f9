import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pvlib
import pytest

from edgepv.core.times import DAY_S, parse_time
from edgepv.outputs import page
from edgepv.physics.almanac import is_on_sun_path, sun_position
from tests.support.kept_days import kept_day
from tests.support.meters import SITE
from tests.support.pages import NOW, keep, seasoned, survey_with
from tests.support.snapshots import snapshot_at


def test_it_names_each_obstacle_and_draws_it_where_it_is(visit, find):
    visit("roof")
    house, tree = (each.text for each in find("#obstacles li"))
    assert house == (
        "In the south, from 150° to 210°, and up to 25° high. It takes about 90 % of the direct "
        "sunlight there, from October to February."
    )
    assert tree.startswith("In the east, from 100° to 115°, and up to 40° high.")
    ticks = {each.text: each.rect["x"] for each in find("#shade .tick span")}
    first, second = (each.rect["x"] for each in find("#shade .pin.obstacle"))
    assert ticks["E"] < second < ticks["SE"] and first == pytest.approx(ticks["S"], abs=20)
    find("#shade summary")[0].click()
    assert "21 Dec 10:30 to 14:50" in find("#shade tbody")[0].text


def test_in_the_southern_hemisphere_the_view_is_to_the_north(visit, find):
    snapshot = snapshot_at(NOW, SITE.replace("52.0", "-38.0"))
    visit("roof", replace(snapshot, survey=survey_with((340, 20, 35, 0.8))))
    assert [each.text for each in find("#shade .tick span")] == ["W", "NW", "N", "NE", "E"]
    (obstacle,) = find("#obstacles li")
    assert "In the north, from 340° to 20°" in obstacle.text and "May to July" in obstacle.text


def test_it_shows_the_years_cost_the_level_and_its_faults(visit, find):
    visit("roof")
    assert "Shade cost 364 kWh in the last year, which is 5 %" in find(".cost")[0].text
    assert find("#level > .scroll tbody")[0].text.endswith("4 May to 13 May 2026 50.0")
    assert len(find("#level .stripe.fault")) == 1
    find("#level summary")[0].click()
    assert "Apr 2026 100 100\nMay 2026 92 75" in find("#level details")[0].text


def test_a_new_roof_says_what_is_not_known_yet(tmp_path):
    html = page.render(page.View(snapshot_at(NOW)), "/roof")[1]
    assert "The shade is not known yet" in html and "No obstacle stands out" not in html
    assert "Not known yet. edgepv needs some weeks" in html

    keep(tmp_path, [kept_day(n, lost={"shade": 1.0}) for n in range(20)])
    html = page.render(page.View(seasoned(), tmp_path), "/roof")[1]
    assert re.search("<b>20.0</b> kWh on 20 days.*year's cost is not known yet", html)


@pytest.mark.parametrize("latitude", ["52.0", "-38.0", "13.7", "78.2"])
def test_the_suns_paths_are_pvlibs_within_a_degree(latitude):
    site = snapshot_at(NOW, SITE.replace("52.0", latitude)).site
    time_s = parse_time("2026-01-01") + np.arange(0.0, 365 * DAY_S, 40_000)
    times = pd.to_datetime(time_s, unit="s", utc=True)
    truth = pvlib.solarposition.get_solarposition(times, site.latitude, site.longitude)
    azimuth, elevation = sun_position(site, time_s)
    sideways = ((azimuth - truth.azimuth + 180) % 360 - 180) * np.cos(np.radians(elevation))
    assert np.hypot(sideways, elevation - truth.elevation).max() < 1
    assert is_on_sun_path(site, azimuth, elevation, 0.1).all()
    pole = np.array([0.0 if site.latitude > 0 else 180]), np.array([abs(site.latitude)])
    assert not is_on_sun_path(site, *pole, 5).any()

"""How long a departure from the forecast lasts is learned from the site."""

from dataclasses import replace

import numpy as np

from edgepv.core.times import HOUR_S
from tests.support.roofs import simulated_roof


def share_followed(lasting_slots):
    """Of a dull morning, two hours on, at a site whose sky changes every so many slots."""
    clear = simulated_roof(41, cloudy=False)
    changes = np.random.default_rng(0).uniform(0.4, 1, 41 * 288 // lasting_slots)
    roof = replace(clear, runs=()).metered(
        True, clear.readings.power_w * changes.repeat(lasting_slots)
    )
    later_w = [
        roof.metered(roof.during([40]), share * clear.readings.power_w)
        .forecast(40, 9)
        .power_w(HOUR_S)[2]
        for share in (0.5, 0.9)
    ]
    return (later_w[1] - later_w[0]) / (0.4 * clear.hourly_w(40)[11])


def test_a_departure_is_followed_where_departures_last():
    assert share_followed(288) > 0.85


def test_and_let_go_where_they_pass():
    assert abs(share_followed(3)) < 0.25

import numpy as np

from edgepv.core.times import DAY_S
from edgepv.evaluation.sun_child import sun_from_child
from edgepv.physics.ephemeris import sun_source
from tests.support.roofs import SITE, START_S


def test_the_sun_is_that_of_a_backtest_also_far_from_the_readings():
    with sun_from_child(SITE, np.array([START_S])) as sun:
        for start_s, days in ((START_S - 40 * DAY_S, 80), (START_S + 1000 * DAY_S, 1)):
            span = start_s, start_s + days * DAY_S
            np.testing.assert_array_equal(sun(*span).rows, sun_source(SITE)(*span).rows)

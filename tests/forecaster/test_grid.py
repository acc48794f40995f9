import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from edgepv.core.grid import coarsen, known_mean, on_grid, refine
from edgepv.core.series import Readings


@given(
    arrays(float, 6, elements=st.floats(0, 2).map(lambda value: round(value, 3))),
    arrays(float, 72, elements=st.floats(0.01, 1)),
)
def test_refining_keeps_each_hour_s_energy(hourly, shape):
    slots = refine(hourly, shape)
    assert (slots >= 0).all()
    assert coarsen(slots) == pytest.approx(hourly)


def test_refining_leaves_no_step_at_the_hour():
    slots = refine(np.array([1.0, 2, 3, 4]), np.ones(48))
    assert np.abs(np.diff(slots)).max() < 0.25


def test_a_gap_stays_missing_on_the_grid():
    grid = on_grid(np.array([0, 1200]), 600, np.array([1.0, 2.0]), 300, 6)
    assert np.array_equal(grid, [1, np.nan, np.nan, 2, 2, np.nan], equal_nan=True)
    assert known_mean(grid) == pytest.approx(5 / 3)
    assert np.isnan(known_mean(grid, least=4))


@given(st.integers(-1000, 10_000))
def test_a_reading_is_known_once_its_interval_has_ended(cut_s):
    readings = Readings(900 * np.arange(10), 900, np.ones(10))
    before, after = readings.between(-np.inf, cut_s), readings.between(cut_s, np.inf)
    assert (before.time_s + 900 <= cut_s).all()
    assert (after.time_s + 900 > cut_s).all()
    assert len(before.time_s) + len(after.time_s) == 10

import numpy as np
import pytest

from edgepv.core.errors import InputError
from edgepv.core.times import DAY_S
from edgepv.physics.ephemeris import compute_sun
from edgepv.physics.sun import SunOutOfRangeError, SunTable
from tests.support.roofs import SITE, START_S, sun_of


@pytest.fixture(scope="module")
def table():
    return compute_sun(SITE, START_S, START_S + 2 * DAY_S)


def test_a_stored_table_is_exact(table):
    stored = SunTable.from_bytes(table.to_bytes())
    assert stored.start_s == table.start_s
    assert np.array_equal(stored.rows, table.rows)


def test_blocks_join_into_the_same_sun(table):
    long = sun_of(SITE)(START_S - 70 * DAY_S, START_S + 2 * DAY_S)
    assert np.allclose(long.window(START_S, START_S + 2 * DAY_S).rows, table.rows, atol=1e-3)


@pytest.mark.parametrize("at", [0, 10, 14, 500, -1])
def test_a_changed_byte_is_noticed(table, at):
    data = bytearray(table.to_bytes())
    data[at] ^= 1
    with pytest.raises(InputError, match="sun table"):
        SunTable.from_bytes(bytes(data))


def test_a_time_outside_the_table_is_refused(table):
    with pytest.raises(SunOutOfRangeError):
        table.window(START_S + DAY_S, START_S + 3 * DAY_S)

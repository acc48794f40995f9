import numpy as np

from edgepv.core.series import Readings
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S
from edgepv.history.store import Store
from tests.support.daemon import START_S
from tests.support.home import covers


@covers("storage.keep_days")
def test_only_the_newest_days_are_kept(home):
    time_s = START_S - DAY_S * np.arange(9, 0, -1)
    with Store(home.state, write=True) as store:
        store.record([Readings(time_s, SLOT_S, np.full(9, 900.0))])
    home.use("[storage]\nkeep_days = 7")
    assert home.recorded(HOUR_S).time_s.tolist() == time_s[2:].tolist()

"""Snapshots without a daemon."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from edgepv.config import parse_config
from edgepv.core.series import Readings
from edgepv.core.times import SLOT_S, parse_time
from edgepv.forecaster.forecast import Slots
from edgepv.forecaster.forecaster import Forecaster
from edgepv.forecaster.replay import feed
from edgepv.outputs.snapshot import take_snapshot
from edgepv.physics.ephemeris import sun_source
from tests.support.meters import SITE

ALL_OUTPUTS = "".join(
    f'[[output]]\nformat = "{name}"\n'
    for name in ("evcc", "home-assistant", "emhass", "eos", "solcast")
)


@lru_cache
def snapshot_at(now, site=SITE, more=ALL_OUTPUTS, measured=()):
    """With no weather. `measured` holds spans: a start, a number of slots and their power."""
    config = parse_config(f"weather = []\n{site}\n{more}", Path())
    rows = [(parse_time(t) + SLOT_S * n, w) for t, count, w in measured for n in range(count)]
    table = np.array(rows, dtype=float).reshape(-1, 2)
    readings = Readings(table[:, 0].astype(np.int64), SLOT_S, table[:, 1])
    forecaster = Forecaster(config.site, sun_source(config.site))
    feed(forecaster, readings, [], parse_time(now))
    return take_snapshot(config, forecaster, parse_time(now), readings)


def with_power(snapshot, power_w):
    """The snapshot with a forecast of `power_w(time_s)` and a band of no width."""

    class Given(type(snapshot.forecast)):
        def slots(self, step_s, start_s=None, end_s=None):
            real = super().slots(step_s, start_s, end_s)
            fine_s = real.time_s[:, None] + np.arange(0, step_s, SLOT_S)
            return Slots(real.start_s, step_s, *[power_w(fine_s).mean(axis=1)] * 5)

    return replace(snapshot, forecast=Given(**vars(snapshot.forecast)))

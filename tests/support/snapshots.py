"""Snapshots without a daemon."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from edgepv.config import parse_config
from edgepv.core.series import Readings, WeatherRun
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S, floor_to, parse_time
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
def snapshot_at(now, site=SITE, more=ALL_OUTPUTS, measured=(), weather_until=None):
    """`measured` holds spans: a start, a number of slots and their power."""
    config = parse_config(f"weather = []\n{site}\n{more}", Path())
    rows = [(parse_time(t) + SLOT_S * n, w) for t, count, w in measured for n in range(count)]
    table = np.array(rows, dtype=float).reshape(-1, 2)
    readings = Readings(table[:, 0].astype(np.int64), SLOT_S, table[:, 1])
    forecaster = Forecaster(config.site, sun_source(config.site))
    runs = [_fair(parse_time(now), parse_time(weather_until))] if weather_until else []
    feed(forecaster, readings, runs, parse_time(now))
    return take_snapshot(config, forecaster, parse_time(now), readings)


def _fair(now_s, until_s):
    time_s = np.arange(floor_to(now_s, DAY_S) - DAY_S, until_s, HOUR_S)
    fields = {"cloud_cover_pct": np.full(len(time_s), 30.0)}
    return WeatherRun("fair", now_s, time_s, HOUR_S, fields)


def with_power(snapshot, power_w):
    """The snapshot with a forecast of `power_w(time_s)` and a band of no width."""

    class Given(type(snapshot.forecast)):
        def slots(self, step_s, start_s=None, end_s=None):
            real = super().slots(step_s, start_s, end_s)
            fine_s = real.time_s[:, None] + np.arange(0, step_s, SLOT_S)
            return Slots(real.start_s, step_s, *[power_w(fine_s).mean(axis=1)] * 5)

    return replace(snapshot, forecast=Given(**vars(snapshot.forecast)))

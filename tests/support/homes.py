"""The simulated roof in a simulated house, and forecasts scored against what it could give."""

from dataclasses import replace

import numpy as np

from edgepv.core.grid import coarsen
from edgepv.core.series import Readings
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S
from edgepv.demo import house
from edgepv.forecaster.forecaster import Forecaster
from edgepv.forecaster.replay import replay
from tests.support.roofs import sun_of


def at_step(roof, step_s):
    width, readings = step_s // SLOT_S, roof.readings
    power_w = coarsen(readings.power_w, width)
    return replace(roof, readings=Readings(readings.time_s[::width], step_s, power_w))


def housed(roof, home, signal):
    harvested = house.simulate(home, roof.readings, roof.site.longitude).harvested
    return replace(roof, readings=harvested if signal else replace(harvested, curtailed=None))


def with_field(roof, name, days, value, otherwise=0.0):
    def given(run):
        inside = np.isin((run.time_s - roof.start_s) // DAY_S, days)
        return replace(run, fields={**run.fields, name: np.where(inside, value, otherwise)})

    return replace(roof, runs=tuple(map(given, roof.runs)))


def watch(roof, days, site=None):
    """Power, P10 and P90 as (3, days, 24), each day forecast at its start; and the reports."""
    site = site or roof.site
    forecaster, rows, reports = Forecaster(site, sun_of(site)), [], []
    for now_s in replay(forecaster, roof.readings, roof.runs, map(roof.at, days)):
        slots = forecaster.forecast(now_s, end_s=now_s + DAY_S).slots(HOUR_S)
        rows.append([slots.power_w, slots.p10_w, slots.p90_w])
        reports.append(forecaster.report())
    return np.swapaxes(rows, 0, 1), reports


def bias_pct(power_w, truth, days):
    return 100 * (power_w.sum() / sum(truth.hourly_w(day).sum() for day in days) - 1)

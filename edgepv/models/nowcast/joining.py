"""Merging the nowcast, an outage and today's readings into the base forecast."""

from dataclasses import replace

import numpy as np

from edgepv.core.series import Floats
from edgepv.core.times import SLOTS_PER_DAY, SLOTS_PER_HOUR
from edgepv.models.power_series import MEASURED, PowerSeries
from edgepv.models.quantiles import NOWCAST_CLASS

# After the nowcast's last lead, what is left of its correction fades over these slots.
_FADE = np.linspace(1, 0, 4 * SLOTS_PER_HOUR + 1)[1:]
# An outage or a snow cover is assumed to continue, with this half-life.
_OUTAGE_HALF_LIFE_SLOTS = 10 * SLOTS_PER_HOUR


def with_nowcast(base: PowerSeries, issue: int, power_pu: Floats, error_pu: Floats) -> PowerSeries:
    power, error, lead_class = base.power_pu.copy(), base.error_pu.copy(), base.lead_class.copy()
    end = issue + len(power_pu)
    after = slice(end, end + len(_FADE))
    share = (power_pu[-1] - power[end - 1]) / (base.clear_pu[end - 1] + 0.01)
    power[after] += share * _FADE * base.clear_pu[after]
    error[after] *= 1 + _FADE * ((error_pu[-1] + 1e-3) / (error[end - 1] + 1e-3) - 1)
    power[issue:end], error[issue:end], lead_class[issue:end] = power_pu, error_pu, NOWCAST_CLASS
    return replace(base, power_pu=power, error_pu=error, lead_class=lead_class)


def with_outage(base: PowerSeries, issue: int, share_left: float) -> PowerSeries:
    """Lower the rest of today for an outage. Tomorrow is forecast as if the outage were over."""
    power, error = base.power_pu.copy(), base.error_pu.copy()
    rest = slice(issue, 2 * SLOTS_PER_DAY)
    over = 1 - 0.5 ** (np.arange(1, rest.stop - issue + 1) / _OUTAGE_HALF_LIFE_SLOTS)
    share_left = min(share_left, 1)
    regained = (1 - share_left) * over * power[rest]
    power[rest] = share_left * power[rest] + regained
    error[rest] = np.maximum(1.5 * regained, max(share_left, 0.1) * error[rest])
    return replace(base, power_pu=power, error_pu=error)


def with_readings(series: PowerSeries, observed_pu: Floats) -> PowerSeries:
    """Replace the forecast by the readings, in the slots that have one."""
    power, error, basis = series.power_pu.copy(), series.error_pu.copy(), series.basis.copy()
    known = np.isfinite(observed_pu).nonzero()[0]
    power[known], error[known], basis[known] = observed_pu[known], 0, MEASURED
    most = np.maximum(series.max_pu, power * ((basis == MEASURED) & (series.max_pu > 0)))
    power = np.minimum(np.maximum(power, 0), most)
    return replace(series, power_pu=power, error_pu=error, max_pu=most, basis=basis)

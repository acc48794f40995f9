"""Mixing a bundle's quantiles into the gateway's bands, weighted by their past pinball loss.

The bundle gives a few quantiles of each hour's power. Their differences from the gateway's are kept
as shifts, in units of the expected error, so that they apply to every step length and level.
"""

from dataclasses import dataclass, field

import numpy as np

from edgepv.core.series import Floats
from edgepv.core.times import SLOTS_PER_HOUR
from edgepv.models.power_series import PowerSeries
from edgepv.models.quantiles import FIRST_NOWCAST_CLASS, WIDTHS, Calibration
from edgepv.models.trained.inputs import QUANTILE_LEVELS
from edgepv.models.trained.weights import KEEP_PER_DAY, PRIOR

# In pinball loss per unit, summed over hours. About two weeks of losses outweigh this penalty.
PENALTY = 0.1

_HOUR_SPAN = WIDTHS.index(SLOTS_PER_HOUR)
_WEIGHTS = np.linspace(0, 1, 11)


def pinball_loss(quantiles_pu: Floats, target_pu: Floats) -> Floats:
    """Return the mean loss over the levels: (..., hours) from (..., QUANTILE_LEVELS, hours)."""
    levels, miss = np.array(QUANTILE_LEVELS)[:, None], target_pu - quantiles_pu
    loss: Floats = np.maximum(levels * miss, (levels - 1) * miss).mean(axis=-2)
    return loss


def mixed(own_pu: Floats, theirs_pu: Floats, weight: Floats | float) -> Floats:
    return own_pu + weight * np.nan_to_num(theirs_pu - own_pu)


@dataclass(eq=False)
class BandWeight:
    """The pinball loss that each of a few weights would have had."""

    losses: Floats = field(default_factory=lambda: np.zeros(len(_WEIGHTS)))

    def predict(self) -> float:
        return float(_WEIGHTS[np.argmin(self.losses + PENALTY * (_WEIGHTS - PRIOR) ** 2)])

    def update(self, own_pu: Floats, theirs_pu: Floats, target_pu: Floats) -> None:
        loss = pinball_loss(mixed(own_pu, theirs_pu, _WEIGHTS[:, None, None]), target_pu)
        self.losses = KEEP_PER_DAY * self.losses + np.nansum(loss, axis=1)


def hourly_quantiles(series: PowerSeries, calibration: Calibration) -> Floats:
    """Return the gateway's own quantiles, as (QUANTILE_LEVELS, hours)."""
    hours = series.coarsened(SLOTS_PER_HOUR)
    offsets = _offsets(hours, _HOUR_SPAN, calibration)
    quantiles: Floats = np.clip(hours.power_pu + hours.error_pu * offsets, 0, hours.max_pu)
    return quantiles


def shifts_toward(series: PowerSeries, calibration: Calibration, quantiles_pu: Floats) -> Floats:
    """Return the shifts (slots, QUANTILE_LEVELS) that give the series these hourly quantiles."""
    hours = series.coarsened(SLOTS_PER_HOUR)
    error = np.where(hours.error_pu > 0, hours.error_pu, np.nan)
    wanted = (np.clip(quantiles_pu, 0, hours.max_pu) - hours.power_pu) / error
    shifts = np.nan_to_num(wanted - _offsets(hours, _HOUR_SPAN, calibration))
    return np.repeat(shifts.T, SLOTS_PER_HOUR, axis=0)


def shifted(
    offsets: Floats,
    levels: tuple[float, ...],
    means: PowerSeries,
    span: int,
    calibration: Calibration,
) -> Floats:
    """Shift the offsets of any levels, by interpolating the shifts of QUANTILE_LEVELS.

    The nowcast knows more than the bundle's quantiles do, so its slots are not shifted.
    """
    old = _offsets(means, span, calibration)
    new = np.sort(old + means.quantile_shifts.T * (means.lead_class < FIRST_NOWCAST_CLASS), axis=0)
    below = np.searchsorted(QUANTILE_LEVELS[1:-1], levels, side="right")
    inside = np.clip(offsets, old[below], old[below + 1])
    stretch = np.diff(new, axis=0) / (np.diff(old, axis=0) + 1e-12)
    moved: Floats = new[below] + stretch[below] * (inside - old[below]) + offsets - inside
    return moved


def _offsets(means: PowerSeries, span: int, calibration: Calibration) -> Floats:
    return calibration.offsets(
        QUANTILE_LEVELS, means.lead_class, span, means.power_pu, means.clear_pu
    )

"""What the regional networks see of a day: each member's last seven days and its weather."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgepv.core.errors import InputError
from edgepv.core.grid import coarsen, known_mean
from edgepv.core.series import Floats, Ints
from edgepv.core.times import HOUR_S
from edgepv.models.trained.neighbours.profile import clear_sky_pu, sun_terms
from edgepv.physics.sky import clearsky_index_from_cloud
from edgepv_training.fleet.data.fleet import Fleet, Singles
from edgepv_training.fleet.data.totals import MAX_INDEX, last_days, present, upscaled_w
from edgepv_training.fleet.region.weather import as_known

HISTORY_DAYS = 7
USUAL_INDEX = 0.65
# Each field's usual value and its spread. Fixed, so that a short history cannot skew them.
_SCALES = {
    "cloud_cover_pct": (50, 100),
    "humidity_pct": (60, 80),
    "temp_c": (15, 60),
    "wind_m_s": (3, 20),
    "precip_mm": (0, 2),
}
_LIGHT = ("ghi_w_m2", "power_w")
_FLAT_W_M2 = np.array([1050, 0, 0, 0, 110])  # clear-sky GHI from `sun_terms`


@dataclass(frozen=True, eq=False)
class Days:
    """The inputs and targets of the regional networks, as arrays of (days, 24, members, ...).

    A member that is absent at the issue gets no power, and the mean past of the others. A network
    then sees nothing unfamiliar on the day that the member joins.
    """

    clear_w: Singles
    past_index: Singles  # (..., HISTORY_DAYS), less the usual index
    weather: Singles  # (..., fields), centred, and 0 where nothing was forecast
    measured_w: Singles  # NaN where unknown

    def members(self, rows: Ints) -> Singles:
        """Return (days, 24, rows, features), scaled by the clear sky so that nights are zero."""
        shape = _shape(self.clear_w.sum(axis=2))[..., None, None]
        features = [self.past_index[:, :, rows], self.weather[:, :, rows]]
        return np.concatenate(features, axis=-1) * shape

    def total(self, rows: Ints) -> Singles:
        """Return the last seven days of these members' sum, as (days, 24, HISTORY_DAYS)."""
        clear_w = self.clear_w[:, :, rows]
        top_w = np.maximum(clear_w.sum(axis=2).max(axis=1), 1e-6)[:, None, None]
        return np.asarray(np.einsum("dhm,dhmf->dhf", clear_w, self.past_index[:, :, rows]) / top_w)


def describe_days(fleet: Fleet, profiles: Floats, issue_s: Ints, day_s: Ints) -> Days:
    """Describe the day that starts at each `day_s`, as it was known at the matching `issue_s`."""
    if HOUR_S % fleet.step_s:
        raise InputError("the regional networks need readings at a step that divides an hour")
    hourly = fleet.coarsen(HOUR_S)
    first = (day_s - hourly.start_s) // HOUR_S
    before = max(-int(first.min()), 0)
    hours = before + max(int(first.max()) + 24, hourly.slots)
    clear_pu = coarsen(clear_sky_pu(profiles, hourly.start_s - before * HOUR_S, 900, 4 * hours), 4)
    seen_pu = clear_pu[:, before : before + hourly.slots]
    member = present(hourly)
    power_w = np.where(member, upscaled_w(hourly, seen_pu), np.nan)
    index = np.clip(power_w / fleet.capacity_w[:, None] / np.maximum(seen_pu, 1e-3), 0, MAX_INDEX)

    known = np.clip((issue_s - hourly.start_s) // HOUR_S, 0, hourly.slots)
    slots = first[:, None] + np.arange(24)
    here = np.pad(member, ((0, 0), (1, 0)))[:, known, None]
    clear_w = clear_pu[:, before + slots] * fleet.capacity_w[:, None, None] * here
    past = np.stack(
        [last_days(index, k, s, 24, HISTORY_DAYS) for k, s in zip(known, slots, strict=True)], 1
    )
    past = np.nan_to_num(_or_the_others(past) - USUAL_INDEX)
    inside = (slots >= 0) & (slots < hourly.slots)
    measured_w = np.where(inside, power_w[:, np.clip(slots, 0, hourly.slots - 1)], np.nan)
    hour_s = day_s[:, None] + HOUR_S * np.arange(24)
    weather: NDArray[Any] = np.array(
        [
            _weather(fleet, row, profiles[row], clear_w[row], issue_s, hour_s)
            for row in range(len(past))
        ]
    )
    arrays = (clear_w, past, np.nan_to_num(_or_the_others(weather)), np.where(here, measured_w, 0))
    return Days(*(np.moveaxis(array, 0, 2).astype(np.float32) for array in arrays))


def _weather(
    fleet: Fleet, row: int, profile: Floats, clear_w: Floats, issue_s: Ints, hour_s: Ints
) -> Singles:
    """Return (days, 24, fields): the forecast clear-sky index, and then the `_SCALES` fields."""
    runs = fleet.runs.get(fleet.names[row], ())
    ghi, peer_w, *rest = as_known(runs, [*_LIGHT, *_SCALES], issue_s[:, None], hour_s)
    clear_ghi = sun_terms(hour_s.ravel() + HOUR_S // 2, *profile[:2]) @ _FLAT_W_M2
    index = (ghi + 10) / (clear_ghi.reshape(hour_s.shape) + 15)
    for other in (
        clearsky_index_from_cloud(rest[0]),
        peer_w / (clear_w + 0.01 * fleet.capacity_w[row]),
    ):
        index = np.where(np.isnan(index), other, index)
    scaled = [
        (x - usual) / spread for x, (usual, spread) in zip(rest, _SCALES.values(), strict=True)
    ]
    stacked = np.stack([2 * (index - USUAL_INDEX), *scaled], axis=-1)
    clipped: Singles = np.clip(stacked, -2, 2).astype(np.float32)
    return clipped


def _or_the_others(values: Floats) -> Floats:
    """Fill each member's NaN with the mean of the members that have a value."""
    return np.where(np.isnan(values), known_mean(values, axis=0), values)


def _shape(clear_w: Singles) -> Singles:
    return np.asarray(clear_w / np.maximum(clear_w.max(axis=1, keepdims=True), 1e-6))

"""The day-ahead forecast of one solar day."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edgepv.core.grid import coarsen, interpolate_hours, known_mean
from edgepv.core.series import Bools, Floats, Ints
from edgepv.models.day_ahead.features import USUAL_CLEARSKY_INDEX
from edgepv.models.day_ahead.weather_buffer import FIELDS, NO_WEATHER
from edgepv.models.daylight import Daylight, hourly
from edgepv.models.roof.model import ClearSky
from edgepv.physics.power import arrays_w
from edgepv.physics.sky import Sky, diffuse_fraction, split


@dataclass(frozen=True, eq=False)
class DayForecast:
    """One day's forecast by hour. Member 0 is the seasonal forecast, and the sources follow."""

    day: Daylight
    roof: ClearSky
    unshaded: Floats  # the share of power that shade leaves; applied to all below
    members_fields: Floats  # (FIELDS, members, 24), NaN where one is not given
    members_features: Mapping[str, Floats]  # each (members, 24)
    members_physics_pu: Floats
    members_pu: Floats  # (members, 24), NaN without data
    design: Floats | None  # (members, SIZE, 24); kept only for today, which will be learned
    weights: Floats  # (members, 24)
    lead_class: Ints  # of the freshest source
    power_pu: Floats
    clear_pu: Floats
    error_features: Floats
    error_pu: Floats  # the expected size of the error
    slot_pu: Floats
    slot_clear_pu: Floats
    slot_error_pu: Floats

    @property
    def has_weather(self) -> Bools:
        return self.lead_class < NO_WEATHER

    @property
    def peers_pu(self) -> Floats:
        """(sources, 24): each source's own PV forecast; NaN where it gives none."""
        peers: Floats = self.members_fields[FIELDS.index("power_w"), 1:] / self.day.site.capacity_w
        return peers

    @cached_property
    def physics_pu(self) -> Floats:
        return self.mixed(self.members_physics_pu)

    @cached_property
    def blended_physics_pu(self) -> Floats:
        """The sources' physics by the blend's weights, so one model under two names counts once."""
        weights = self.weights[1:]
        physics: Floats = (weights * self.members_physics_pu[1:]).sum(axis=0)
        physics /= np.maximum(weights.sum(axis=0), 1e-12)
        return physics

    @cached_property
    def sky(self) -> Sky:
        index = self.mixed(self.members_features["clearness"])
        ghi, sun = (
            interpolate_hours(index + USUAL_CLEARSKY_INDEX) * self.day.sun.ghi_clear,
            self.day.sun,
        )
        return Sky(ghi, *split(ghi, diffuse_fraction(ghi, sun), sun))

    @cached_property
    def array_shares(self) -> Floats:
        """Each array's share of the power under this sky, by physics, as (arrays, slots)."""
        site, sun = self.day.site, self.day.sun
        power = arrays_w(site, sun, self.sky)
        there = site.as_of((sun.start_s + sun.end_s) // 2) or site
        power[[array not in there.arrays for array in site.arrays]] = 0
        # Physics gives no power in twilight, so twilight takes the shares of the whole day.
        power += 1e-6 * power.mean(axis=1, keepdims=True) + 1e-12
        shares: Floats = power / power.sum(axis=0)
        return shares

    def hourly(self, power_pu: Floats) -> Floats:
        """Returns the hourly means of the day's slots, with NaN for the night and for gaps."""
        return np.where(self.clear_pu > 0, hourly(power_pu, self.slot_clear_pu), np.nan)

    def field(self, name: str) -> Floats:
        """Return a weather field's mean over the sources that give it, or NaN if none does."""
        return self._fields[name]

    @cached_property
    def _fields(self) -> dict[str, Floats]:
        return dict(zip(FIELDS, known_mean(self.members_fields, axis=1), strict=True))

    def mixed(self, by_member: Floats) -> Floats:
        """Average (..., members, 24) over the sources with data, or take member 0 if none has."""
        given = np.where(np.isnan(self.members_pu), np.nan, by_member)[..., 1:, :]
        return np.where(self.has_weather, known_mean(given, axis=-2), by_member[..., 0, :])


def slot_shape(hourly_pu: Floats, slot_clear_pu: Floats, reference_pu: Floats) -> Floats:
    """Return the shape for spreading hourly power over slots.

    A bright hour follows the roof's clear sky, and a dull hour follows the general daylight.
    """
    share = hourly_pu / (coarsen(slot_clear_pu) + 1e-6)
    sunny = interpolate_hours(np.minimum(np.maximum(share, 0), 1))
    return sunny * slot_clear_pu + 0.3 * (1 - sunny) * reference_pu

"""The day-ahead forecast of one solar day."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edgepv.core.grid import interpolate_hours, known_mean, refine
from edgepv.core.series import Bools, Floats, Ints
from edgepv.models.day_ahead.source_day import SourceDay
from edgepv.models.day_ahead.weather_buffer import NO_WEATHER
from edgepv.models.daylight import Daylight
from edgepv.physics.power import arrays_w
from edgepv.physics.sky import Sky, diffuse_fraction, split


@dataclass(frozen=True, eq=False)
class DayForecast:
    """By hour. Member 0 of the blend has no weather; the sources follow in their order."""

    day: Daylight
    weather: Mapping[int, SourceDay]  # by member; those without data are left out
    designs: Mapping[int, Floats]
    members_pu: Floats  # (members, 24), NaN without data
    weights: Floats  # (members, 24)
    lead_class: Ints  # of the freshest source
    power_pu: Floats
    clear_pu: Floats
    slot_clear_pu: Floats
    error_features: Floats
    error_pu: Floats  # the expected size of the error

    @property
    def has_weather(self) -> Bools:
        return self.lead_class < NO_WEATHER

    def by_slot(self, hourly_pu: Floats) -> Floats:
        """Hourly power spread over its slots: as clear sky when bright, as daylight when dull."""
        sunny = interpolate_hours(np.clip(hourly_pu / (self.clear_pu + 1e-6), 0, 1))
        shape = sunny * self.slot_clear_pu + 0.3 * (1 - sunny) * self.day.reference_pu
        return refine(hourly_pu, shape)

    @cached_property
    def slot_pu(self) -> Floats:
        return self.by_slot(self.power_pu)

    @cached_property
    def slot_error_pu(self) -> Floats:
        return refine(self.error_pu, self.slot_clear_pu + 0.01 * self.day.lit)

    @cached_property
    def physics_pu(self) -> Floats:
        return self.mixed({m: s.physics_pu for m, s in self.weather.items()})

    @cached_property
    def array_shares(self) -> Floats:
        """(arrays, slots): each array's part of the power, as physics has it under this sky."""
        site, sun = self.day.site, self.day.sun
        index = self.mixed({m: s.features["clearness"] + 0.7 for m, s in self.weather.items()})
        ghi = interpolate_hours(index) * sun.ghi_clear
        power = arrays_w(site, sun, Sky(ghi, *split(ghi, diffuse_fraction(ghi, sun), sun)))
        # Twilight, which physics leaves dark, is shared as the whole day is.
        power += 1e-6 * power.mean(axis=1, keepdims=True) + 1e-12
        shares: Floats = power / power.sum(axis=0)
        return shares

    def field(self, name: str) -> Floats:
        """A weather field's mean over the sources that give it; NaN where none does."""
        return known_mean(np.array([each.fields[name] for each in self.weather.values()]), axis=0)

    def mixed(self, by_member: Mapping[int, Floats]) -> Floats:
        """The plain mean over the sources that have data, and member 0's value where none does."""
        given = [
            np.where(np.isnan(self.members_pu[m]), np.nan, v) for m, v in by_member.items() if m
        ]
        mean = known_mean(np.array(given), axis=0) if given else by_member[0]
        return np.where(self.has_weather, mean, by_member[0])

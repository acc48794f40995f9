"""A fleet in memory: its members and their power on one regular grid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from edgepv.core.series import Floats, Ints, Readings, WeatherRun
from edgepv.core.site import Array, Site
from edgepv.core.times import DAY_S
from edgepv.models.trained.neighbours.profile import slot_terms

Singles = NDArray[np.float32]

TOTAL = "total"
RESERVED_NAMES = (TOTAL, "time")  # the names of the sum and of the first column
MAX_SITES = 100_000
MAX_READINGS = 500_000_000
_KM_PER_DEGREE = 111.2


@dataclass(frozen=True)
class Member:
    name: str
    latitude: float | None
    longitude: float | None
    capacity_w: float
    tilt: float | None = None
    azimuth: float | None = None
    timezone: str = "UTC"


@dataclass(frozen=True, eq=False)
class Fleet:
    """Sites and their power on one grid, where slot `i` starts at `start_s + i * step_s`.

    A forecast that is issued at slot `i` may use `power_w[:, :i]`.
    """

    members: tuple[Member, ...]
    start_s: int
    step_s: int
    power_w: Singles  # (sites, slots), NaN where missing
    runs: Mapping[str, tuple[WeatherRun, ...]] = field(default_factory=dict)  # in order of issue
    simulated: bool = False
    # The sites that came from a site.toml, which has more detail than a `Member`.
    described: Mapping[str, Site] = field(default_factory=dict)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(member.name for member in self.members)

    @cached_property
    def row_of(self) -> Mapping[str, int]:
        return {name: row for row, name in enumerate(self.names)}

    @cached_property
    def capacity_w(self) -> Floats:
        return np.array([member.capacity_w for member in self.members], dtype=float)

    @property
    def slots(self) -> int:
        return int(self.power_w.shape[1])

    @property
    def end_s(self) -> int:
        return self.start_s + self.slots * self.step_s

    @property
    def time_s(self) -> Ints:
        return self.start_s + self.step_s * np.arange(self.slots)

    @cached_property
    def power_pu(self) -> Singles:
        return self.power_w / self.capacity_w.astype(np.float32)[:, None]

    @cached_property
    def degrees(self) -> Floats:
        """(sites, 2): latitude and longitude, NaN where unknown."""
        return np.array([(m.latitude, m.longitude) for m in self.members], dtype=float)

    @cached_property
    def centre(self) -> tuple[float, float]:
        """The middle of the fleet. If no site has a position, it is estimated from daylight."""
        known = self.degrees[np.isfinite(self.degrees[:, 0])]
        if len(known):
            turn = np.exp(1j * np.radians(known[:, 1])).sum()
            return float(np.median(known[:, 0])), float(np.degrees(np.angle(turn)))
        return place_by_daylight(self)

    @cached_property
    def position_km(self) -> Floats:
        """(sites, 2): east and north of the centre, NaN where unknown."""
        latitude, longitude = self.centre
        east = ((self.degrees[:, 1] - longitude + 180) % 360 - 180) * np.cos(np.radians(latitude))
        return _KM_PER_DEGREE * np.stack([east, self.degrees[:, 0] - latitude], axis=1)

    def slot_at(self, time_s: float) -> int:
        return int((time_s - self.start_s) // self.step_s)

    def between(self, start_s: float, end_s: float) -> "Fleet":
        """Return what was known at `end_s`: the power from `start_s` on, and the weather."""
        first = min(max(self.slot_at(start_s), 0), self.slots)
        last = min(max(self.slot_at(end_s), first), self.slots)
        runs = {
            name: tuple(run for run in runs if run.issue_s <= end_s)
            for name, runs in self.runs.items()
        }
        start_s = self.start_s + first * self.step_s
        return replace(self, start_s=start_s, power_w=self.power_w[:, first:last], runs=runs)

    def until(self, end_s: float) -> "Fleet":
        return self.between(self.start_s, end_s)

    def select(self, names: Sequence[str]) -> "Fleet":
        """Return a fleet of only these sites, in this order."""
        rows = [self.row_of[name] for name in names]
        return replace(
            self,
            members=tuple(self.members[row] for row in rows),
            power_w=self.power_w[rows],
            runs={name: self.runs[name] for name in names if name in self.runs},
            described={name: self.described[name] for name in names if name in self.described},
        )

    def coarsen(self, step_s: int) -> "Fleet":
        """Average the known readings over longer slots, which start at multiples of `step_s`."""
        if step_s == self.step_s:
            return self
        ratio = step_s // self.step_s
        before = self.start_s % step_s // self.step_s
        after = -(before + self.slots) % ratio
        power = np.pad(self.power_w, ((0, 0), (before, after)), constant_values=np.nan)
        power = power.reshape(len(power), -1, ratio)
        count = np.isfinite(power).sum(axis=2, dtype=np.float32)
        mean = np.nansum(power, axis=2) / np.where(count > 0, count, np.float32("nan"))
        if after:
            mean[:, -1] = np.nan  # that slot is not over yet
        start_s = self.start_s - before * self.step_s
        return replace(self, start_s=start_s, step_s=step_s, power_w=mean)

    def site(self, name: str) -> Site:
        """Return a member as a `Site`. A member with no position is placed at the centre."""
        if name in self.described:
            return self.described[name]
        member = self.members[self.row_of[name]]
        if member.latitude is None or member.longitude is None:
            latitude, longitude = self.centre
        else:
            latitude, longitude = member.latitude, member.longitude
        array = Array(member.capacity_w / 1000, member.tilt, member.azimuth)
        return Site(name, latitude, longitude, member.timezone, (array,))

    def readings(self, name: str) -> Readings:
        power_w = self.power_w[self.row_of[name]]
        known = np.isfinite(power_w)
        return Readings(self.time_s[known], self.step_s, power_w[known].astype(float))


def place_by_daylight(fleet: Fleet) -> tuple[float, float]:
    """Return the latitude and longitude whose daylight best matches when the fleet produces."""
    mean_pu = np.nan_to_num(fleet.power_pu).mean(axis=0)
    middle_s = fleet.time_s + fleet.step_s // 2
    noon = np.angle((mean_pu * np.exp(2j * np.pi * (middle_s % DAY_S) / DAY_S)).sum())
    longitude = float(-np.degrees(noon) % 360 - 180)
    seen = np.isfinite(fleet.power_w).any(axis=0)
    grid = (fleet.start_s, fleet.step_s, fleet.slots)
    latitudes = sorted(range(-70, 71, 2), key=abs)
    misses = [
        ((slot_terms(*grid, latitude, longitude)[:, 0] > 0) != (mean_pu > 1e-3))[seen].sum()
        for latitude in latitudes
    ]
    return float(latitudes[int(np.argmin(misses))]), longitude


def median(values: Floats) -> Floats:
    """Return the median along the first axis, ignoring NaN."""
    ordered, count = np.sort(values, axis=0), (~np.isnan(values)).sum(axis=0, keepdims=True)
    low, high = (np.take_along_axis(ordered, at // 2, 0)[0] for at in (count - (count > 0), count))
    return np.asarray((low + high) / 2)

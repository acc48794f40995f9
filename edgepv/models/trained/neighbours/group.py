"""A site with the neighbours that it listens to, and how a model of them becomes a nowcast."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from edgepv.core.grid import known_mean
from edgepv.core.series import Bools, Floats, Ints
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S
from edgepv.models.trained.inputs import NEAR_SLOTS, NowcastInputs
from edgepv.models.trained.neighbours.inputs import MAX_INDEX, Skies, plausible, read_skies
from edgepv.models.trained.neighbours.profile import PROFILE_SIZE, clear_sky_pu
from edgepv.models.trained.part import Part

_ARRAYS = ("shares", "profiles", "likeness")
_LATE_S = 900
# A day this many times brighter or duller than a neighbour's means a fault, or different weather.
_OTHER_WORLD = 1.8


@dataclass(frozen=True, eq=False)
class Group:
    """A site and its neighbours. In `profiles` and `likeness`, the site itself comes first."""

    neighbours: tuple[str, ...]
    shares: Floats  # how much the model leans on each neighbour; they add up to 1
    step_s: int
    profiles: Floats
    likeness: Floats

    @staticmethod
    def of(part: Part) -> "Group":
        """Raises ValueError or LookupError if the part makes no sense."""
        shares, profiles, likeness = (part.arrays[name].astype(float) for name in _ARRAYS)
        step_s, sites = part.settings["step_s"], len(part.neighbours) + 1
        if type(step_s) is not int or step_s % SLOT_S or not 0 < step_s <= HOUR_S:
            raise ValueError("its step is not a multiple of five minutes, up to an hour")
        shapes = (shares.shape, profiles.shape, likeness.shape)
        if shapes != ((sites - 1,), (sites, PROFILE_SIZE), (sites, sites)):
            raise ValueError("its arrays do not fit its neighbours")
        return Group(part.neighbours, shares, step_s, profiles, likeness)

    def part(self, kind: str, network: bytes = b"", **arrays: NDArray[Any]) -> Part:
        arrays |= {name: getattr(self, name).astype(np.float32) for name in _ARRAYS}
        return Part(kind, {"step_s": self.step_s}, arrays, network, neighbours=self.neighbours)

    def observe(self, power_pu: Floats, start_s: int, ahead: int = 0) -> tuple[Skies, Floats]:
        """Return the sites' skies, and their clear-sky output up to `ahead` slots further."""
        slots = power_pu.shape[1]
        clear = clear_sky_pu(self.profiles, start_s, self.step_s, slots + ahead)
        screened = np.vstack(
            [power_pu[:1], plausible(power_pu[1:], clear[1:, :slots], self.step_s)]
        )
        return read_skies(screened, clear[:, :slots], self.likeness, self.step_s), clear

    def enough(self, skies: Skies, clear: Floats, issues: Ints) -> Bools:
        """Tell whether neighbours with half the model's weight are up to date and comparable."""
        if not self.neighbours:
            return np.ones(len(issues), dtype=bool)
        slots = np.arange(1, skies.heard.shape[1] + 1)
        heard_at = np.maximum.accumulate(np.where(skies.heard[1:], slots, -DAY_S), axis=1)
        before = np.maximum(issues - 1, 0)
        silent_s = (issues - heard_at[:, before]) * self.step_s
        # Many inverters say nothing while it is dark.
        patience_s = np.where(clear[1:, before] > 0.05, _LATE_S, DAY_S)
        day = skies.day_index[:, issues] + 0.05
        alike = np.abs(np.log(day[1:] / day[0])) < np.log(_OTHER_WORLD)
        return np.asarray(self.shares @ ((silent_s <= patience_s) & alike) >= 0.5)


class IndexModel(Protocol):
    @property
    def group(self) -> Group: ...
    @property
    def leads(self) -> int: ...

    def index(self, skies: Skies, issues: Ints, issue_s: Ints) -> Floats:
        """The site's clear-sky index as (issues, leads). NaN is "no forecast"."""

    def part(self) -> Part: ...


def forecast_index(
    model: IndexModel, power_pu: Floats, start_s: int, issues: Ints
) -> tuple[Floats, Floats]:
    """Return the forecast index and the clear-sky output, as (issues, leads) at its step."""
    group = model.group
    skies, clear = group.observe(power_pu, start_s, model.leads)
    index = np.full((len(issues), model.leads), np.nan)
    ahead = clear[0, issues[:, None] + np.arange(model.leads)]
    lit = ahead.any(axis=1)
    index[~lit] = 0
    wanted = lit & group.enough(skies, clear, issues)
    if wanted.any():
        found = model.index(skies, issues[wanted], start_s + issues[wanted] * group.step_s)
        index[wanted] = np.clip(found, 0, MAX_INDEX)
    return index, ahead


def nowcast(model: IndexModel, inputs: NowcastInputs) -> Floats:
    """Return the power per unit as (issues, NEAR_SLOTS). Steps are aligned with each issue."""
    group = model.group
    silence = np.full(len(inputs.measured_pu), np.nan)
    own_pu = inputs.measured_pu * inputs.trained_scale
    series = np.array([own_pu, *(inputs.neighbours.get(n, silence) for n in group.neighbours)])
    width = group.step_s // SLOT_S
    reach = min(model.leads * width, NEAR_SLOTS)
    index = np.full((len(inputs.issues), NEAR_SLOTS), np.nan)
    for phase in np.unique(inputs.issues % width):
        rows = inputs.issues % width == phase
        past = series[:, phase : inputs.issues[rows].max()]
        power_pu = known_mean(past.reshape(len(past), -1, width))
        start_s = inputs.start_s + int(phase) * SLOT_S
        coarse, _ = forecast_index(model, power_pu, start_s, inputs.issues[rows] // width)
        index[rows, :reach] = np.repeat(coarse, width, axis=1)[:, :reach]
    clear = clear_sky_pu(group.profiles[:1], inputs.start_s, SLOT_S, len(silence))[0]
    clear = clear[inputs.issues[:, None] + np.arange(NEAR_SLOTS)]
    return np.asarray(index * clear / inputs.trained_scale)

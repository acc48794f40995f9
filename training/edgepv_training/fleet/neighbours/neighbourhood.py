"""What the neighbour methods share: a site's group, and a fleet model made of site models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from edgepv.core.series import Floats, Ints
from edgepv.core.times import DAY_S, HOUR_S
from edgepv.models.trained.neighbours.group import Group, IndexModel, forecast_index
from edgepv.models.trained.neighbours.inputs import Skies
from edgepv.models.trained.neighbours.linear import LinearNowcast, News
from edgepv.models.trained.part import Part
from edgepv_training.fleet.data.clear_sky import clear_sky, fit_profiles
from edgepv_training.fleet.data.fleet import Fleet, Singles
from edgepv_training.fleet.data.graph import bright_index, correlation, likeness
from edgepv_training.fleet.methods import FleetModel, Task
from edgepv_training.fleet.neighbours.lasso import Choice

_LOOK_BACK_S = DAY_S + 14 * HOUR_S


@dataclass(frozen=True, eq=False)
class GroupHistory:
    """A site's past as its model will see it."""

    group: Group
    skies: Skies
    clear_pu: Floats  # the site's own
    power_pu: Floats
    time_s: Ints

    def issues(self) -> Ints:
        """Return the issues to train on: just after a reading, or at night after the first one."""
        heard = self.skies.heard[0]
        return np.flatnonzero((heard | (self.clear_pu == 0) & (np.cumsum(heard) > 0))[:-1]) + 1


class FleetHistory:
    """A fleet's past, from which groups are formed. Profiles are fitted when first needed."""

    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        self._known: dict[str, tuple[Floats, Singles]] = {}

    def record(self, site: str, neighbours: Sequence[str] = ()) -> GroupHistory:
        fleet, names = self.fleet, [site, *neighbours]
        if new := [name for name in names if name not in self._known]:
            rows = [fleet.row_of[name] for name in new]
            profiles = fit_profiles(fleet, np.array(rows))
            index = bright_index(_power_pu(fleet, new), clear_sky(fleet, profiles))
            self._known.update(zip(new, zip(profiles, index, strict=True), strict=True))
        profiles = np.array([self._known[name][0] for name in names])
        index = np.array([self._known[name][1] for name in names])
        index = index[:, np.isfinite(index).any(axis=0)]
        shares = np.full(len(neighbours), 1 / max(len(neighbours), 1))
        alike = likeness(correlation(index, index))
        group = Group(tuple(neighbours), shares, fleet.step_s, profiles, alike)
        power_pu = _power_pu(fleet, names)
        skies, clear = group.observe(power_pu, fleet.start_s)
        return GroupHistory(group, skies, clear[0], power_pu[0], fleet.time_s)


@dataclass(frozen=True, eq=False)
class SiteModels:
    """Each site's models in order of preference. The first that has a forecast is used.

    The last model is a regression on the site alone.
    """

    models: Mapping[str, tuple[IndexModel, ...]]
    choices: Mapping[str, Choice] = field(default_factory=dict)

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(self.models)

    @property
    def informers(self) -> Mapping[str, Mapping[str, float]]:
        groups = {site: models[0].group for site, models in self.models.items()}
        return {
            site: dict(zip(group.neighbours, group.shares.tolist(), strict=True))
            for site, group in groups.items()
        }

    def predict(self, fleet: Fleet, issues: Ints, slots: int) -> Singles:
        power_w = np.full((len(issues), len(self.models), slots), np.nan, dtype=np.float32)
        if not len(issues):
            return power_w
        first = max(int(issues.min()) - _LOOK_BACK_S // fleet.step_s, 0)
        past = slice(first, max(int(issues.max()), 1))
        start_s = fleet.start_s + first * fleet.step_s
        for column, (site, models) in enumerate(self.models.items()):
            for model in models:
                open_w = power_w[:, column, : model.leads]
                rows = np.isnan(open_w).any(axis=1)
                if rows.any():
                    power_pu = _power_pu(fleet, [site, *model.group.neighbours], past)
                    index, clear = forecast_index(model, power_pu, start_s, issues[rows] - first)
                    found_w = (index * clear)[:, :slots] * fleet.capacity_w[fleet.row_of[site]]
                    open_w[rows] = np.where(np.isnan(open_w[rows]), found_w, open_w[rows])
        return power_w

    def parts(self, site: str) -> Mapping[str, Part]:
        first, last = self.models[site][0], self.models[site][-1]
        assert isinstance(last, LinearNowcast)
        return {"neighbours": News(first, last).part()} if first.group.neighbours else {}


def target_rows(fleet: Fleet, task: Task) -> Ints:
    names = fleet.names if task.targets is None else task.targets
    return np.array([fleet.row_of[name] for name in names], dtype=np.int64)


def previous_choices(previous: FleetModel | None) -> Mapping[str, Choice]:
    return previous.choices if isinstance(previous, SiteModels) else {}


def leads_of(fleet: Fleet, task: Task) -> int:
    return -(-task.horizon_s // fleet.step_s)


def with_shares(group: Group, strength: Floats) -> Group:
    return replace(group, shares=(strength + 1e-12) / (strength + 1e-12).sum())


def _power_pu(fleet: Fleet, names: Sequence[str], slots: slice = slice(None)) -> Floats:
    rows = [fleet.row_of[name] for name in names]
    return np.asarray(fleet.power_w[rows, slots] / fleet.capacity_w[rows, None])

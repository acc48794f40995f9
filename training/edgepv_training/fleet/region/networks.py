"""Fitting the regional networks, and running them from TFLite."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from edgepv.core.errors import InputError
from edgepv.core.grid import coarsen, refine
from edgepv.core.series import Floats, Ints
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S, SLOTS_PER_DAY
from edgepv.models.daylight import solar_day_start
from edgepv.models.trained.neighbours.profile import clear_sky_pu
from edgepv.models.trained.network import Network
from edgepv_training.fleet.data.areas import Areas, sub_regions
from edgepv_training.fleet.data.clear_sky import fit_profiles
from edgepv_training.fleet.data.fleet import TOTAL, Fleet, Singles
from edgepv_training.fleet.data.totals import MAX_INDEX
from edgepv_training.fleet.methods import Task
from edgepv_training.fleet.region.days import HISTORY_DAYS, Days, describe_days

MIN_DAYS = 21
_HISTORY_S = 730 * DAY_S
_DAYS_AT_ONCE = 128
_STEPS, _BATCH, _MAX_EPOCHS = 300, 16, 60


@dataclass(frozen=True, eq=False)
class RegionNetworks:
    design: str  # "a1", "a2", "total" or "members"
    sites: tuple[str, ...]
    profiles: Floats
    areas: Areas  # each area has a network; a single network's area is `total`
    networks: Mapping[str, bytes]

    @property
    def outputs(self) -> tuple[str, ...]:
        return self.sites if self.design == "members" else tuple({**self.areas, TOTAL: ()})

    @property
    def informers(self) -> Mapping[str, Mapping[str, float]]:
        return {}

    def parts(self, site: str) -> Mapping[str, Any]:
        return {}

    def predict(self, fleet: Fleet, issues: Ints, slots: int) -> Singles:
        issue_s = fleet.start_s + issues * fleet.step_s
        span = -(-slots * fleet.step_s // DAY_S) + 1
        power_w = np.empty((len(issues), len(self.outputs), slots), dtype=np.float32)
        at_once = max(_DAYS_AT_ONCE // span, 1)
        for first in range(0, len(issues), at_once):
            some_s = issue_s[first : first + at_once]
            today_s = np.array([solar_day_start(t, fleet.centre[1]) for t in some_s])
            recent = fleet.between(some_s.min() - 3 * HISTORY_DAYS * DAY_S, some_s.max())
            day_s = (today_s[:, None] + DAY_S * np.arange(span)).ravel()
            fine_w = self._days_w(recent, np.repeat(some_s, span), day_s)
            fine_w = fine_w.reshape(len(fine_w), len(some_s), -1)
            for row, offset in enumerate((some_s - today_s) // SLOT_S):
                ahead_w = fine_w[:, row, offset : offset + slots * fleet.step_s // SLOT_S]
                power_w[first + row] = coarsen(ahead_w, fleet.step_s // SLOT_S)
        return power_w

    def _days_w(self, fleet: Fleet, issue_s: Ints, day_s: Ints) -> Floats:
        """Return (outputs, days, 5-minute slots), with each hour shaped like the clear sky."""
        if not fleet.slots:
            return np.zeros((len(self.outputs), len(day_s), SLOTS_PER_DAY))
        days = describe_days(fleet, self.profiles, issue_s, day_s)
        hourly_w, groups = [], []
        for area, names in self.areas.items():
            rows = np.array([fleet.row_of[name] for name in names])
            inputs, clear_w, _ = _examples(self.design, days, rows)
            index = np.clip(Network(self.networks[area]).predict(*inputs), 0, MAX_INDEX)
            hourly_w += list(np.moveaxis(np.atleast_3d(index * clear_w), 2, 0))
            groups += list(rows[:, None]) if self.design == "members" else [rows]
        fine_w = np.empty((len(groups), len(day_s), SLOTS_PER_DAY))
        for day, start_s in enumerate(day_s):
            shape_w = clear_sky_pu(self.profiles, start_s, SLOT_S, SLOTS_PER_DAY)
            shape_w *= fleet.capacity_w[:, None]
            for column, rows in enumerate(groups):
                fine_w[column, day] = refine(hourly_w[column][day], shape_w[rows].sum(axis=0))
        if len(groups) < len(self.outputs):
            return np.concatenate([fine_w, fine_w.sum(axis=0, keepdims=True)])
        return fine_w


def fit_total(fleet: Fleet, task: Task) -> RegionNetworks:
    return _fit("total", {TOTAL: fleet.names}, fleet, task)


def fit_members(fleet: Fleet, task: Task) -> RegionNetworks:
    return _fit("members", {TOTAL: fleet.names}, fleet, task)


def fit_a1(fleet: Fleet, task: Task) -> RegionNetworks:
    return _fit("a1", {TOTAL: fleet.names}, fleet, task)


def fit_a2(fleet: Fleet, task: Task) -> RegionNetworks:
    return _fit("a2", {TOTAL: fleet.names}, fleet, task)


def fit_a1_regions(fleet: Fleet, task: Task) -> RegionNetworks:
    return _fit("a1", sub_regions(fleet, task.regions), fleet, task)


def fit_a2_regions(fleet: Fleet, task: Task) -> RegionNetworks:
    return _fit("a2", sub_regions(fleet, task.regions), fleet, task)


def _fit(design: str, areas: Areas, fleet: Fleet, task: Task) -> RegionNetworks:
    fleet = fleet.between(fleet.end_s - _HISTORY_S, fleet.end_s)
    if fleet.end_s - fleet.start_s < MIN_DAYS * DAY_S:
        raise InputError(
            f"a regional network needs {MIN_DAYS} days of readings; try --method sites"
        )
    midnight_s = solar_day_start(fleet.start_s, fleet.centre[1])
    day_s = np.arange(midnight_s + 2 * DAY_S, fleet.end_s - DAY_S // 2, DAY_S)
    # Each day is learned as it looked at the last issue before its noon.
    noon_s = day_s + 12 * HOUR_S
    issue_s = day_s if task.at_s is None else noon_s - (noon_s - task.at_s) % DAY_S
    profiles = fit_profiles(fleet)
    days = describe_days(fleet, profiles, issue_s, day_s)
    networks = {}
    for area, names in areas.items():
        rows = np.array([fleet.row_of[name] for name in names])
        networks[area] = _train(design, *_examples(design, days, rows), task.seed)
    return RegionNetworks(design, fleet.names, profiles, areas, networks)


def _examples(design: str, days: Days, rows: Ints) -> tuple[list[Singles], Singles, Singles]:
    """Return the inputs, the clear-sky power that scales the answer, and the measured power."""
    clear_w, measured_w = days.clear_w[:, :, rows], days.measured_w[:, :, rows]
    if design == "members":
        return [days.members(rows)], clear_w, measured_w
    inputs = [days.total(rows)] if design == "total" else [days.members(rows), days.total(rows)]
    return inputs, clear_w.sum(axis=2), measured_w.sum(axis=2)


def _train(
    design: str, inputs: list[Singles], clear_w: Singles, measured_w: Singles, seed: int
) -> bytes:
    from edgepv_training import neural
    from edgepv_training.fleet.region import htcnn
    from edgepv_training.neural.export import export
    from edgepv_training.neural.loop import Examples, Recipe, train

    neural.start(seed)
    builders = {"a1": htcnn.a1, "a2": htcnn.a2, "members": htcnn.per_member}
    model = htcnn.on_total() if design == "total" else builders[design](*inputs[0].shape[2:])
    top_w = np.maximum(clear_w.max(axis=1, keepdims=True), 1e-6)
    shape, target = clear_w / top_w, np.where(clear_w > 0, measured_w / top_w, np.nan)
    usable = np.isfinite(target).reshape(len(target), -1).any(axis=1)
    if usable.any():  # with no readings, the untrained network answers the usual day
        examples = Examples.of([x[usable] for x in (*inputs, shape)], target[usable])
        epochs = int(np.clip(_STEPS * _BATCH // usable.sum(), 10, _MAX_EPOCHS))
        # With a few hundred days, a strong decay does better than stopping early on some of them.
        recipe = Recipe(epochs, _BATCH, learning_rate=8e-3, weight_decay=3, validation_share=0)
        train(neural.scaled(model), examples, recipe, seed)
    return export(model)

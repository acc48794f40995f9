"""A simulated home battery, and a controller that plans it by dynamic programming.

A plan says what the rest of its hours will cost from each state of charge. In each hour the
controller sees the true power and load, and takes the flow that is cheapest by that plan. A step is
an hour, so kW and kWh are the same number.
"""

import math
from dataclasses import dataclass

import numpy as np

from edgepv.core.series import Floats, Ints

PLAN_H = 24
PLAN_EVERY_H = 3
CAPACITY_KWH = 10
MAX_KW = 5
EFFICIENCY = 0.95  # each way
FEED_IN_EUR = 0.08
CHEAP_UNTIL_H = 6  # from midnight

_LEVELS_KWH = np.linspace(0, CAPACITY_KWH, 21)
_FLOWS_KW = np.linspace(-MAX_KW, MAX_KW, 11)
# Of equally cheap flows, the controller takes the one that leaves the battery fullest.
_FULLER_EUR = 1e-5


@dataclass(frozen=True)
class Tariff:
    night_eur: float
    day_eur: float
    export_cap_kw: float = math.inf

    def prices_eur(self, clock_h: Ints) -> Floats:
        return np.where(clock_h < CHEAP_UNTIL_H, self.night_eur, self.day_eur)

    def cost_eur(self, price_eur: Floats, export_kw: Floats) -> Floats:
        """What passes the cap is throttled."""
        earned = FEED_IN_EUR * np.clip(export_kw, 0, self.export_cap_kw)
        return np.asarray(price_eur * np.maximum(-export_kw, 0) - earned)


@dataclass(frozen=True, eq=False)
class House:
    """The hours are on the last axis."""

    tariff: Tariff
    prices_eur: Floats
    surplus_kw: Floats  # the panels' power less the load


def plan(expected: House) -> Floats:
    """Gives the cost that remains after each of the first hours, as (plans, hours, levels)."""
    # What is left at the end is worth more than feeding it in, and less than buying it.
    worth_eur = (FEED_IN_EUR + expected.tariff.night_eur) / 2
    remaining = [np.tile(-worth_eur * _LEVELS_KWH, (len(expected.surplus_kw), 1))]
    for hour in range(PLAN_H - 1, 0, -1):
        price, surplus = (
            e[:, hour, None, None] for e in (expected.prices_eur, expected.surplus_kw)
        )
        flows_kw, after_kwh = _choices(expected.tariff, _LEVELS_KWH[:, None], surplus)
        costs = expected.tariff.cost_eur(price, surplus - flows_kw)
        remaining.insert(0, (costs + _at_levels(remaining[0], after_kwh)).min(axis=-1))
    return np.stack(remaining[:PLAN_EVERY_H], axis=1)


def bill_eur(house: House, plans: Floats | None) -> float:
    """With no plans, the battery takes any surplus and covers any lack, as it does by default."""
    stored_kwh, total_eur = np.zeros(1), 0.0
    for hour in range(len(house.surplus_kw) - PLAN_H + PLAN_EVERY_H):
        price, surplus = house.prices_eur[hour : hour + 1], house.surplus_kw[hour : hour + 1]
        flows_kw, after_kwh = _choices(house.tariff, stored_kwh, surplus)
        costs, best = house.tariff.cost_eur(price, surplus - flows_kw), 0
        if plans is not None:
            later = np.interp(after_kwh, _LEVELS_KWH, plans[divmod(hour, PLAN_EVERY_H)])
            best = int(np.argmin(costs + later - _FULLER_EUR * after_kwh))
        stored_kwh, total_eur = after_kwh[best : best + 1], total_eur + costs[best]
    return total_eur


def _choices(tariff: Tariff, stored_kwh: Floats, surplus_kw: Floats) -> tuple[Floats, Floats]:
    """Lists the flows into the battery that are worth trying, and what it holds after each.

    The first follows the surplus, and the second takes only what passes the cap. The battery may
    charge from the grid, but never feeds into it.
    """
    steps_kw = np.broadcast_to(_FLOWS_KW, (*surplus_kw.shape[:-1], len(_FLOWS_KW)))
    flows_kw = np.concatenate([surplus_kw, surplus_kw - tariff.export_cap_kw, steps_kw], axis=-1)
    least_kw = np.maximum(np.clip(surplus_kw, -MAX_KW, 0), -stored_kwh * EFFICIENCY)
    most_kw = np.minimum(MAX_KW, (CAPACITY_KWH - stored_kwh) / EFFICIENCY)
    flows_kw = np.clip(flows_kw, least_kw, most_kw)
    return flows_kw, stored_kwh + np.minimum(flows_kw * EFFICIENCY, flows_kw / EFFICIENCY)


def _at_levels(costs: Floats, stored_kwh: Floats) -> Floats:
    """Interpolates each plan's row of `costs` at that plan's states of charge."""
    offsets_kwh = 2 * CAPACITY_KWH * np.arange(len(costs))  # lays the rows end to end
    levels_kwh = (_LEVELS_KWH + offsets_kwh[:, None]).ravel()
    within_kwh = np.clip(stored_kwh, 0, CAPACITY_KWH) + offsets_kwh[:, None, None]
    return np.asarray(np.interp(within_kwh, levels_kwh, costs.ravel()))

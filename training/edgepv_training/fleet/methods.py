"""What a fleet method is, and every method by name.

A method is a function `fit(fleet, task) -> FleetModel`, where `fleet` holds only the past.
Its module is imported when it is chosen, since some need TensorFlow.
"""

import importlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Protocol

from edgepv.config.tables import suggest
from edgepv.core.errors import InputError
from edgepv.core.series import Ints
from edgepv.core.times import DAY_S, HOUR_S
from edgepv.models.trained.part import Part
from edgepv_training.fleet.data.fleet import Fleet, Singles

NEAR_S = 6 * HOUR_S
DAYS_AHEAD_S = 7 * DAY_S


class FleetModel(Protocol):
    """Plain data, so that it can travel between workers."""

    @property
    def outputs(self) -> tuple[str, ...]:
        """What it forecasts: sites, or sub-regions and `total`."""

    @property
    def informers(self) -> Mapping[str, Mapping[str, float]]:
        """For each site, the other sites that its forecast uses, each with a weight from 0 to 1."""

    def predict(self, fleet: Fleet, issues: Ints, slots: int) -> Singles:
        """Return the power in W as (issues, outputs, slots), at the fleet's step, or NaN for none.

        The forecast issued at `i` is for slots `i` on. It may use `fleet.power_w[:, :i]` and the
        weather issued by then. `i` may equal `fleet.slots`. `fleet` has the step and the members
        of the one that was fitted, but may start and end elsewhere.
        """

    def parts(self, site: str) -> Mapping[str, Part]:
        """Return the parts of this site's bundle by name, or none if a gateway cannot run them."""


@dataclass(frozen=True)
class Task:
    horizon_s: int = NEAR_S
    at_s: int | None = None  # the UTC time of day of every issue, if there is one a day
    targets: tuple[str, ...] | None = None  # fit only these sites, if the method is `per_site`
    seed: int = 0
    previous: FleetModel | None = None  # the same method's last fit, for a warm start
    # How many sub-regions; by default the cube root of the number of sites.
    regions: int | None = None


@dataclass(frozen=True)
class Method:
    function: str  # "module:name" within this package
    summary: str
    max_horizon_s: int = NEAR_S
    refit_s: int = 14 * DAY_S
    per_site: bool = True  # each site is fitted alone, so the work can be split by `targets`
    neural: bool = False
    blends: str | None = None  # the method that `fit` fits, whose forecast is averaged with `sites`

    def fit(self, fleet: Fleet, task: Task) -> FleetModel:
        module, _, name = self.function.partition(":")
        fit = getattr(importlib.import_module(f"{__package__}.{module}"), name)
        model: FleetModel = fit(fleet, task)
        return model


def _tcn(name: str, summary: str) -> Method:
    return Method(f"neighbours.cloud_tcn:fit_{name}", summary, refit_s=90 * DAY_S, neural=True)


def _graph(name: str, summary: str) -> Method:
    function = f"graphnets.fitting:fit_{name}"
    return Method(function, summary, refit_s=180 * DAY_S, per_site=False, neural=True)


def _regional(name: str, summary: str) -> Method:
    function = f"region.networks:fit_{name}"
    return Method(function, summary, DAYS_AHEAD_S, 60 * DAY_S, per_site=False, neural=True)


METHODS: Mapping[str, Method] = {
    "own": Method("neighbours.regression:fit_own", "regression on the site's own history"),
    "auto": Method(
        "neighbours.regression:fit_auto", "the same plus neighbours, at leads where they help"
    ),
    "star": Method(
        "neighbours.star:fit", "ST-AR: a group lasso on all sites' last 12 readings, iterated"
    ),
    "tcn": _tcn("chosen", "cloud-event TCN on the chosen detector sites"),
    "tcn-random": _tcn("random", "the same on as many random sites"),
    "tcn-all": _tcn("all", "the same on all sites, up to the 32 nearest"),
    "tcn-none": _tcn("none", "the same on the site alone"),
    "graph-lstm": _graph("lstm", "graph-convolutional LSTM encoder and decoder"),
    "graph-transformer": _graph("transformer", "graph-convolutional transformer"),
    "attention-st": _graph("st", "attention over the nearest 30 % of sites, then over time"),
    "attention-ts": _graph("ts", "attention over time, then over the nearest 30 % of sites"),
    "attention-st-all": _graph("st_all", "attention over all sites, then over time"),
    "attention-ts-all": _graph("ts_all", "attention over time, then over all sites"),
    "yesterday": Method(
        "region.sites:fit_yesterday", "a repeat of the last day", DAYS_AHEAD_S, per_site=False
    ),
    "sites": Method(
        "region.sites:fit_sites", "the sum of each site's own forecast", DAYS_AHEAD_S, 9999 * DAY_S
    ),
    "tcn-total": _regional("total", "a TCN on the total's last seven days"),
    "tcn-members": _regional("members", "a TCN for each member, summed"),
    "htcnn-a1": _regional("a1", "HTCNN A1 on the whole region"),
    "htcnn-a2": _regional("a2", "HTCNN A2 on the whole region"),
    "htcnn-a1-regions": _regional("a1_regions", "HTCNN A1 for each sub-region, summed"),
    "htcnn-a2-regions": _regional("a2_regions", "HTCNN A2 for each sub-region, summed"),
    "blend": replace(_regional("a2", "the mean of sites and htcnn-a2"), blends="htcnn-a2"),
}


def find_method(name: str) -> Method:
    if name not in METHODS:
        raise InputError(f"unknown method {name[:40]!r}; {suggest(name, METHODS)}")
    return METHODS[name]


def method_help() -> str:
    return "\n".join(
        f"{title} (default: the best in validation):\n"
        + "".join(
            f"  {name:<19}{method.summary}\n"
            for name, method in METHODS.items()
            if (method.max_horizon_s <= NEAR_S) == near
        )
        for title, near in (("methods for the next hours", True), ("methods for days ahead", False))
    )

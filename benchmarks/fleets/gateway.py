"""What neighbours do for the gateway's own forecaster, and what bad ones do to it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from benchmarks.cases import print_table
from benchmarks.fleets import DENSE, case
from edgepv.bundles import Bundle, Manifest, load_bundle, pack_bundle
from edgepv.core.series import Floats, Readings
from edgepv.core.times import DAY_S, HOUR_S
from edgepv.forecaster.forecaster import Forecaster
from edgepv.forecaster.replay import replay
from edgepv.physics.ephemeris import sun_source
from edgepv_training.fleet.data.fleet import Fleet, median
from edgepv_training.fleet.evaluation.informer_map import strongest
from edgepv_training.fleet.evaluation.scores import gain_pct
from edgepv_training.fleet.methods import FleetModel, Task
from edgepv_training.fleet.neighbours.regression import fit_auto

_DAYS = 14


@dataclass(frozen=True)
class Conduct:
    """Of the strongest `count` neighbours. They share `tell(output, slots in a day)`."""

    count: int = 99
    tell: Callable[[Floats, int], Floats] = lambda output_pu, _: output_pu
    late_s: int = 0


def _another_day(output_pu: Floats, per_day: int) -> Floats:
    """The worst kind of wrong, since it looks right."""
    return np.roll(output_pu, 5 * per_day)


CONDUCTS = {
    "all are valid": Conduct(),
    "all are 30 min late": Conduct(late_s=1800),
    "all are silent": Conduct(tell=lambda pu, _: pu * np.nan),
    "all send nine times too much": Conduct(tell=lambda pu, _: 9 * pu),
    "the strongest is stuck": Conduct(1, lambda pu, _: np.full_like(pu, 0.4)),
    "the strongest sends another day's output": Conduct(1, _another_day),
    "all send another day's output": Conduct(tell=_another_day),
}


@dataclass(frozen=True, eq=False)
class Trial:
    """A gateway that has learned alone until `from_s`, when its bundle arrives."""

    fleet: Fleet
    site: str
    from_s: int
    state: bytes
    bundle: Bundle
    strongest: Sequence[str]

    @staticmethod
    def of(fleet: Fleet, name: str, from_s: int, model: FleetModel) -> "Trial":
        site, shares = fleet.site(name), model.informers[name]
        forecaster = Forecaster(site, sun_source(site))
        forecaster.add_readings(fleet.readings(name).between(from_s - 120 * DAY_S, from_s))
        data = pack_bundle(Manifest.of(site, fleet.start_s, from_s), model.parts(name))
        ranked = strongest(shares, len(shares))
        return Trial(fleet, name, from_s, forecaster.save(), load_bundle(data), ranked)

    def rmse_pct(self, conduct: Conduct | None, days: int) -> Floats:
        """At each lead up to 1 h, of a forecast every daylight hour. None is no bundle at all."""
        fleet, site = self.fleet, self.fleet.site(self.site)
        forecaster = Forecaster(site, sun_source(site), conduct and self.bundle, self.state)
        told = {}
        for rank, name in enumerate(self.strongest if conduct else ()):
            theirs = conduct if conduct and rank < conduct.count else Conduct()
            output_pu = fleet.power_pu[fleet.row_of[name]].astype(float)
            output_pu = theirs.tell(output_pu, DAY_S // fleet.step_s)
            told[name] = Readings(fleet.time_s, fleet.step_s, output_pu), theirs.late_s
        readings, errors_w = fleet.readings(self.site).between(self.from_s, np.inf), []
        issues_s = range(self.from_s, self.from_s + days * DAY_S, HOUR_S)
        for now_s in replay(forecaster, readings, (), issues_s):
            for name, (shared, late_s) in told.items():
                forecaster.add_neighbour(name, shared.between(now_s - DAY_S, now_s - late_s))
            truth_w = fleet.between(now_s, now_s + HOUR_S).power_w[fleet.row_of[self.site]]
            if (truth_w > 0).any():
                forecast = forecaster.forecast(now_s, end_s=now_s + HOUR_S)
                errors_w.append(forecast.power_w(fleet.step_s) - truth_w)
        return np.asarray(100 * np.sqrt(np.nanmean(np.square(errors_w), axis=0)) / site.capacity_w)


def bad_neighbours() -> None:
    def rows() -> Iterator[Sequence[object]]:
        for name in (DENSE, "taiwan"):
            fleet, from_s = case(name)
            sites = fleet.names[:: -(-len(fleet.names) // 3)]
            model = fit_auto(fleet.until(from_s), Task(targets=sites))
            trials = [Trial.of(fleet, site, from_s, model) for site in sites]
            alone = np.array([trial.rmse_pct(None, _DAYS) for trial in trials])
            for what, conduct in CONDUCTS.items():
                gains = gain_pct(np.array([t.rmse_pct(conduct, _DAYS) for t in trials]), alone)
                yield name, what, *median(gains)[[0, -1]].tolist(), float(gains.min())

    title = f"A bundle's first {_DAYS} days at three sites: % less error than the gateway alone"
    print_table(title, ("fleet", "neighbours", "one step", "1 h", "worst site and lead"), rows())

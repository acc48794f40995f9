"""Which faults are found, real and injected, and what is blamed in vain."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from benchmarks import shared_data
from benchmarks.cases import print_table, site_folder
from edgepv.core.times import DAY_S, HOUR_S, format_time, parse_time
from edgepv_training.fleet.data.fleet import Fleet
from edgepv_training.fleet.data.folder import read_fleet
from edgepv_training.fleet.data.site_folders import fleet_of
from edgepv_training.fleet.faults.search import find_faults
from edgepv_training.fleet.faults.spells import Fault
from edgepv_training.fleet.simulate.rooftops import Scenario, simulate

# What is done to a site: the fault that it should be called, hours, and the share that is left.
HARMS = {
    "dead for 4 h": ("dead", 4, 0.0),
    "dead for 3 days": ("dead", 72, 0.0),
    "stuck for 4 h": ("stuck", 4, None),
    "stuck for 3 days": ("stuck", 72, None),
    "50 % down for 3 weeks": ("underperforming", 504, 0.5),
    "25 % down for 3 weeks": ("underperforming", 504, 0.75),
}
# A site loses a string only if it has readings of so many days, and is then watched for so many.
_LEAST_DAYS, _WATCHED_DAYS = 45, 50


@dataclass(frozen=True)
class Injected:
    harm: str
    kind: str  # what it should be called
    site: str
    start_s: int
    end_s: int
    lost_kwh: float

    def touches(self, fault: Fault) -> bool:
        return fault.site == self.site and fault.start_s < self.end_s and fault.end_s > self.start_s

    def found_in(self, faults: Sequence[Fault]) -> list[Fault]:
        return [f for f in faults if self.touches(f) and f.kind == self.kind]


def inject(fleet: Fleet, seed: int) -> tuple[Fleet, list[Injected]]:
    """One fault at each site, from 10:00 solar time on a day after its first month."""
    rng, power_w, done = np.random.default_rng(seed), fleet.power_w.copy(), []
    solar_s = (fleet.time_s + round(240 * fleet.centre[1])) % DAY_S
    mornings = np.flatnonzero((solar_s - 10 * HOUR_S) % DAY_S < fleet.step_s)
    for turn, row in enumerate(rng.permutation(len(power_w)), seed):
        harm = list(HARMS)[turn % len(HARMS)]
        (kind, hours, share), series = HARMS[harm], power_w[row]
        slots, heard = hours * HOUR_S // fleet.step_s, np.cumsum(np.isfinite(series))
        starts = mornings[mornings + slots < fleet.slots]
        starts = starts[(heard[starts] * fleet.step_s > 30 * DAY_S) & (series[starts] > 0)]
        starts = starts[heard[starts + slots] - heard[starts] > 0.8 * slots]
        if len(starts):
            start = int(rng.choice(starts))
            spell = series[start : start + slots]
            before_w = float(np.nansum(spell))
            spell[:] = spell[0] + 0 * spell if share is None else share * spell
            lost_kwh = (before_w - float(np.nansum(spell))) * fleet.step_s / 3.6e6
            start_s = fleet.start_s + start * fleet.step_s
            done.append(
                Injected(harm, kind, fleet.names[row], start_s, start_s + hours * HOUR_S, lost_kwh)
            )
    return replace(fleet, power_w=power_w), done


def injected() -> None:
    """Inject one fault at each site of a simulated town, and of `taiwan`'s first four months."""
    taiwan = _real("taiwan")
    fleets = {"simulated": _town(60), "taiwan": taiwan.until(taiwan.start_s + 120 * DAY_S)}
    for name, fleet in fleets.items():
        harmed, done = inject(fleet, seed=0)
        faults = find_faults(harmed)
        pairs = [(each, each.found_in(faults)) for each in done]
        rows = [(harm, *_hits([pair for pair in pairs if pair[0].harm == harm])) for harm in HARMS]
        others = Counter(f.kind for f in faults if not any(each.touches(f) for each in done))
        header = ("fault", "found", "median days to notice", "median error of kWh, %")
        print_table(f"Injected faults, {name}; other spells: {dict(others)}", header, rows)


def real() -> None:
    """List what is reported of real sites as they are. Dead and stuck spells are only counted."""
    header = ("site", "fault", "from", "to", "noticed", "output, %", "kWh lost", "ongoing")
    fleets = {"bangkok": fleet_of([site_folder("bangkok")])}
    for name, fleet in (fleets | {name: _real(name) for name in ("hebei", "taiwan")}).items():
        faults = find_faults(fleet)
        kinds = dict(Counter(fault.kind for fault in faults))
        title = f"{name} as it is, {_site_years(fleet):.1f} site-years: {kinds}"
        print_table(title, header, [_row(f) for f in faults if f.kind == "underperforming"])


def lost_string() -> None:
    """Let each site in turn lose one string of six, and watch it for 50 days."""
    hebei, town = _real("hebei"), _town(95)
    cases = [
        ("hebei", hebei, hebei.names, "2019-04-25"),
        ("taiwan", taiwan := _real("taiwan"), taiwan.names, "2025-02-01"),
        ("hebei", hebei, hebei.names, "2018-10-01"),
        ("simulated", town, town.names[:6], "2025-04-15"),
    ]
    header = ("site", "found", "days to notice", "error of kWh, %")
    for title, fleet, names, date in cases:
        start_s = parse_time(date)
        before, watched = fleet.until(start_s), fleet.until(start_s + _WATCHED_DAYS * DAY_S)
        old = [name for name in names if 365 * _site_years(before.select([name])) >= _LEAST_DAYS]
        pairs = [lose_a_string(watched, name, start_s) for name in old]
        rows = [*((pair[0].site, *_hits([pair])) for pair in pairs), ("all", *_hits(pairs))]
        print_table(f"One string in six, {title}, from {date}", header, rows)


def lose_a_string(fleet: Fleet, name: str, start_s: int) -> tuple[Injected, list[Fault]]:
    """Take a sixth of one site's output from `start_s` on. Return that, and what is found of it."""
    power_w = fleet.power_w.copy()
    after_w = power_w[fleet.row_of[name], fleet.slot_at(start_s) :]
    lost_kwh = float(np.nansum(after_w)) / 6 * fleet.step_s / 3.6e6
    after_w *= 5 / 6
    done = Injected("a string", "underperforming", name, start_s, fleet.end_s, lost_kwh)
    found = done.found_in(find_faults(replace(fleet, power_w=power_w), only=[name]))
    return done, [each for each in found if each.noticed_s > start_s]


@cache
def _real(name: str) -> Fleet:
    return read_fleet(shared_data() / "fleets" / name, weather=True)


def _town(days: int) -> Fleet:
    return simulate(Scenario(sites=24, days=days, width_km=50, seed=3))


def _row(fault: Fault) -> Sequence[object]:
    times = (format_time(each)[:16] for each in (fault.start_s, fault.end_s, fault.noticed_s))
    return fault.site, fault.kind, *times, fault.output_pct, fault.lost_kwh, fault.ongoing


def _hits(pairs: Sequence[tuple[Injected, Sequence[Fault]]]) -> Sequence[object]:
    hits = [(each, faults) for each, faults in pairs if faults]
    days = [(faults[0].noticed_s - each.start_s) / DAY_S for each, faults in hits]
    errors = [
        100 * (sum(fault.lost_kwh for fault in faults) / each.lost_kwh - 1)
        for each, faults in hits
        if each.kind != "stuck"
    ]
    medians = (float(np.median(values)) if values else "-" for values in (days, errors))
    return f"{len(hits)} of {len(pairs)}", *medians


def _site_years(fleet: Fleet) -> float:
    return float(np.isfinite(fleet.coarsen(DAY_S).power_w).sum() / 365)

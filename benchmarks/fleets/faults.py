"""Which faults are found, real and injected, and what is blamed in vain."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from benchmarks import shared_data
from benchmarks.cases import print_table, site_folder
from benchmarks.fleets import TOWN, case
from edgepv.core.times import DAY_S, HOUR_S, format_date, parse_time
from edgepv_training.fleet.data.clear_sky import clear_sky, fit_profiles
from edgepv_training.fleet.data.fleet import Fleet
from edgepv_training.fleet.data.folder import read_fleet
from edgepv_training.fleet.data.site_folders import fleet_of
from edgepv_training.fleet.faults.search import find_faults, without
from edgepv_training.fleet.faults.spells import Fault, runs_of

# What is done to a site: the fault that it should be called, hours, and the share that is left.
HARMS = {
    "dead for 4 h": ("dead", 4, 0.0),
    "dead for 3 days": ("dead", 72, 0.0),
    "stuck for 4 h": ("stuck", 4, None),
    "stuck for 3 days": ("stuck", 72, None),
    "50 % down for 3 weeks": ("underperforming", 504, 0.5),
    "25 % down for 3 weeks": ("underperforming", 504, 0.75),
}
_SOUND_SITES = ("gefcom-1", "gefcom-2", "gefcom-3", "oibc", "home", "golden", "bangkok-ghi")


@dataclass(frozen=True)
class Injected:
    harm: str
    site: str
    start_s: int
    end_s: int
    lost_kwh: float

    def touches(self, fault: Fault) -> bool:
        return fault.site == self.site and fault.start_s < self.end_s and fault.end_s > self.start_s

    def found_in(self, faults: Sequence[Fault]) -> list[Fault]:
        return [f for f in faults if self.touches(f) and f.kind == HARMS[self.harm][0]]


def inject(fleet: Fleet, seed: int) -> tuple[Fleet, list[Injected]]:
    """One fault at each site, from 10:00 solar time on a day after its first month."""
    rng, power_w, done = np.random.default_rng(seed), fleet.power_w.copy(), []
    solar_s = (fleet.time_s + round(240 * fleet.centre[1])) % DAY_S
    mornings = np.flatnonzero((solar_s - 10 * HOUR_S) % DAY_S < fleet.step_s)
    for turn, row in enumerate(rng.permutation(len(power_w)), seed):
        harm = list(HARMS)[turn % len(HARMS)]
        (_, hours, share), series = HARMS[harm], power_w[row]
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
                Injected(harm, fleet.names[row], start_s, start_s + hours * HOUR_S, lost_kwh)
            )
    return replace(fleet, power_w=power_w), done


def injected() -> None:
    rows, alarms = [], []
    for name, seeds in ((TOWN, 1), ("taiwan", 4), ("hebei", 6)):
        fleet = case(name)[0]
        # Faults that are there already would be taken for false alarms.
        before = find_faults(fleet)
        fleet = without(fleet, before)
        pairs, vain = [], 0
        for seed in range(seeds):
            harmed, done = inject(fleet, seed)
            faults = find_faults(harmed)
            pairs += [(each, each.found_in(faults)) for each in done]
            vain += sum(not any(each.touches(fault) for each in done) for fault in faults)
        rows += [(name, harm, *_hits([p for p in pairs if p[0].harm == harm])) for harm in HARMS]
        alarms.append((name, len(before), vain, seeds * _site_years(fleet)))
    header = ("fleet", "fault", "found", "median days to notice", "median error of kWh, %")
    print_table("Injected faults", header, rows)
    print_table("Other alarms", ("fleet", "before injecting", "false", "site-years"), alarms)


def real() -> None:
    bangkok = fleet_of([site_folder("bangkok")])
    halved_s = parse_time("2023-08-02T00:00+07:00")
    days = next(n for n in range(1, 60) if find_faults(bangkok.until(halved_s + n * DAY_S)))
    rows = [
        (f.kind, format_date(f.start_s), days, f.output_pct, f.lost_kwh)
        for f in find_faults(bangkok)
    ]
    header = ("fault", "from", "days of data until it is reported", "output, %", "kWh lost")
    print_table("bangkok", header, rows)
    print_table("taiwan, raw", ("what", "count"), _taiwan())
    header = ("site", "years", "dead", "stuck", "underperforming")
    print_table("Lone sites with no known fault", header, map(_lone, _SOUND_SITES))


def _taiwan() -> Iterator[Sequence[object]]:
    """Against the spells that the data set's own heuristic blanked, which are whole days."""
    folder, clean = shared_data() / "fleets" / "taiwan", case("taiwan")[0]
    raw = read_fleet(folder, power=folder / "power_raw.csv.gz")
    faults = [fault for fault in find_faults(raw) if fault.kind != "underperforming"]
    lit = (clear_sky(clean, fit_profiles(clean)) > 0.1) & np.isfinite(raw.power_w)
    blanked, blamed = np.isnan(clean.power_w), np.isnan(without(raw, faults).power_w)
    spells = np.array([
        (lit[row, run].sum(), (lit[row, run] & blamed[row, run]).sum())
        for row in range(len(lit))
        for run in runs_of(blanked[row])
    ])  # fmt: skip
    slots, found = spells[spells[:, 0] > 0].T
    yield "blanked spells", len(slots)
    yield "of them, with a fault found", int((found > 0).sum())
    long = slots * raw.step_s > DAY_S
    yield "of them, with over 24 h of daylight", int(long.sum())
    yield "of those, with a fault found", int((found[long] > 0).sum())
    yield "% of those spells' daylight that is covered", 100 * found[long].sum() / slots[long].sum()
    others = [
        fault
        for fault in faults
        if not (blanked & lit)[raw.row_of[fault.site]][
            raw.slot_at(fault.start_s) : raw.slot_at(fault.end_s)
        ].any()
    ]
    for kind in ("dead", "stuck"):
        yield f"not blanked, but called {kind}", sum(f.kind == kind for f in others)


def _lone(name: str) -> Sequence[object]:
    fleet = fleet_of([site_folder(name)])
    kinds = [fault.kind for fault in find_faults(fleet)]
    return name, _site_years(fleet), *map(kinds.count, ("dead", "stuck", "underperforming"))


def _hits(pairs: Sequence[tuple[Injected, Sequence[Fault]]]) -> Sequence[object]:
    hits = [(each, faults) for each, faults in pairs if faults]
    days = [(faults[0].noticed_s - each.start_s) / DAY_S for each, faults in hits]
    errors = [
        100 * abs(sum(fault.lost_kwh for fault in faults) / each.lost_kwh - 1)
        for each, faults in hits
        if HARMS[each.harm][0] != "stuck"
    ]
    medians = (float(np.median(values)) if values else "-" for values in (days, errors))
    return f"{len(hits)} of {len(pairs)}", *medians


def _site_years(fleet: Fleet) -> float:
    return float(np.isfinite(fleet.coarsen(DAY_S).power_w).sum() / 365)

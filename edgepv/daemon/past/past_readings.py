"""What the meters read in the past, from Home Assistant's statistics of their entities."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, time
from zoneinfo import ZoneInfo

import numpy as np

from edgepv.config import Config
from edgepv.config.meter import BATTERY, GRID, PV, SOC, UNITS, MeterConfig, known_unit
from edgepv.config.meter_kinds import EntityMeter
from edgepv.core.errors import InputError
from edgepv.core.series import Bools, Floats, Readings
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S, SLOTS_PER_HOUR, ceil_to, format_date
from edgepv.daemon.past.backfill import WARNING, are_entities
from edgepv.home_assistant.energy import energy_sources, solar_sensors
from edgepv.home_assistant.session import Session, expecting_replies, read_token
from edgepv.home_assistant.statistics import Statistic, credible_rises, describe, slot_means
from edgepv.meter.throttling.export_limit import Flows
from edgepv.meter.throttling.rules import Rule, rule_of
from edgepv.physics.almanac import sun_height
from edgepv.physics.counter_steps import spread_steps

LATER_DAYS = 2  # an inverter whose statistics begin so long after another's was added later
_MOST_PU = 1.5  # the panels' mean power is never higher than this, per unit of kWp
_DARK = 0.05  # the sine of the sun's elevation below which an inverter may be asleep
# This much is read before the span, since a counter's first row holds energy from an unknown time.
_LEAD_S = 24 * HOUR_S


@dataclass(frozen=True, eq=False)
class Past:
    """Reads statistics as a value for each slot from `start_s`, a whole hour. NaN is unknown."""

    session: Session
    site: Site
    start_s: int
    end_s: int
    note: Callable[[str], None]

    def readings(self, meters: Sequence[MeterConfig]) -> Readings:
        """Return the readings of the slots in which every PV meter has a value."""
        time_s = np.arange(self.start_s, self.end_s, SLOT_S)
        pv_w = self.total(meters, PV)
        assert pv_w is not None
        curtailed = None
        if rule := rule_of(meters, self.site.capacity_w):
            others = [self.total(meters, measures) for measures in (GRID, SOC, BATTERY)]
            curtailed = _curtailed(rule, self.start_s, pv_w, others)
        known = ~np.isnan(pv_w)
        flags = None if curtailed is None else curtailed[known]
        return Readings(time_s[known], SLOT_S, pv_w[known], flags)

    def total(self, meters: Sequence[MeterConfig], measures: str) -> Floats | None:
        """Return the sum of the meters that measure this, or None if the site has none.

        Of several states of charge, the lowest is taken.
        """
        each = [self.values(meter) for meter in meters if meter.measures == measures]
        if not each:
            return None
        if measures == PV:
            each = self._with_later_inverters(each)
            self._note_unused([meter for meter in meters if meter.measures == PV], each)
        total: Floats = np.min(each, axis=0) if measures == SOC else np.sum(each, axis=0)
        return total

    def values(self, meter: MeterConfig) -> Floats:
        """Return the entity's values, with gaps filled from the Energy dashboard's counters."""
        with expecting_replies(self.session.url):
            values = self._scaled(meter)
            if np.isnan(values).any() and (counters := self._counters_beside(meter)):
                counted = sum(
                    self._scaled(EntityMeter(entity=name, measures=meter.measures, invert=turned))
                    for name, turned in counters
                )
                values = np.where(np.isnan(values), counted, values)
        known_s = self.start_s + SLOT_S * np.flatnonzero(~np.isnan(values))
        span = f"{format_date(known_s[0])} to {format_date(known_s[-1])}" if len(known_s) else ""
        self.note(f"{meter.name}: {span or 'no hourly statistics'}")
        return values

    def _with_later_inverters(self, each: list[Floats]) -> list[Floats]:
        """Count an inverter as 0 until its statistics begin, up to the latest array's `since`."""
        days = [array.since for array in self.site.arrays if array.since]
        if not days:
            return each
        grown_s = datetime.combine(max(days), time(), ZoneInfo(self.site.timezone)).timestamp()
        begun = np.logical_or.accumulate(~np.isnan(each), axis=1)
        before = (np.arange(self.start_s, self.end_s, SLOT_S) < grown_s) & begun.any(axis=0)
        return list(np.where(before & ~begun & begun[:, -1:], 0, each))

    def _note_unused(self, meters: Sequence[MeterConfig], each: list[Floats]) -> None:
        """Warn of the days that are lost because one inverter's statistics begin later."""
        firsts_s = self.start_s + SLOT_S * np.argmax(~np.isnan(each), axis=1)
        produces = [(values > 0).any() for values in each]
        days = int(np.ptp(firsts_s)) // DAY_S if all(produces) else 0
        if days >= LATER_DAYS:
            self.note(
                f"{WARNING}{days} days of the past are not used, because "
                f"{meters[firsts_s.argmax()].name} has no statistics of them. Give its panels an "
                f"[[array]] of their own, with since = {format_date(firsts_s.max())}"
            )

    def _counters_beside(self, meter: MeterConfig) -> list[tuple[str, bool]]:
        """Return the energy counters that belong to a power sensor, and whether to invert each.

        The counters often reach further back than the power sensor.
        """
        for source in energy_sources(self.session):
            whole = source.energy_from and (source.energy_to or source.kind == "solar")
            if isinstance(meter, EntityMeter) and source.power == meter.entity and whole:
                both = ((source.energy_from, False), (source.energy_to, True))
                return [(name, turned) for name, turned in both if name]
        return []

    def _scaled(self, meter: MeterConfig) -> Floats:
        slots = (self.end_s - self.start_s) // SLOT_S
        statistic = describe(self.session, meter.entity) if isinstance(meter, EntityMeter) else None
        if statistic is None:
            return np.full(slots, np.nan)
        factor = _factor(meter, statistic)
        start_s = self.start_s - _LEAD_S
        idle, most_w = None, np.inf
        if meter.measures == PV:
            idle = (
                sun_height(self.site, np.arange(start_s, self.end_s, HOUR_S) + HOUR_S // 2) < _DARK
            )
            most_w = _MOST_PU * self.site.capacity_w

        def rises(counted: Floats) -> Floats:
            credible = credible_rises(counted, idle, most_w / abs(factor))
            if meter.measures != PV:
                return credible
            hours_s = np.arange(start_s, self.end_s, HOUR_S)
            even_w = spread_steps(
                self.site, hours_s, np.full_like(hours_s, HOUR_S), factor * credible
            )
            return credible if even_w is None else even_w / factor

        values = factor * slot_means(self.session, statistic, start_s, self.end_s, rises)[-slots:]
        return np.where(np.abs(values) > most_w, np.nan, values)


def read_past(config: Config, from_s: float, now_s: float, note: Callable[[str], None]) -> Readings:
    """Return the site's readings from Home Assistant, no further back than the history is kept."""
    if not config.home_assistant:
        raise InputError("site.toml needs a [home_assistant] table with url and token_file")
    start_s = ceil_to(max(from_s, now_s - config.storage.keep_days * DAY_S), HOUR_S)
    with Session(config.home_assistant.url, read_token(config.home_assistant)) as session:
        meters = list(config.meters)
        if not are_entities(meters):
            with expecting_replies(session.url):
                panels = [EntityMeter(entity=name) for name in solar_sensors(session)]
            if not panels:
                raise InputError("add the solar panels to Home Assistant's Energy settings")
            meters = [*panels, *(meter for meter in meters if meter.measures != PV)]
        past = Past(session, config.site, start_s, ceil_to(now_s, HOUR_S), note)
        return past.readings(meters).between(start_s, now_s)


def _by_the_hour(values: Floats) -> Bools:
    """For each hour, whether one value stands for all of its slots."""
    hours = values.reshape(-1, SLOTS_PER_HOUR)
    same: Bools = (hours == hours[:, :1]).all(axis=1)
    return same


def _factor(meter: MeterConfig, statistic: Statistic) -> float:
    """Return the factor that converts the statistic's values to edgepv's unit and sign.

    The table's unit overrides the entity's, as it does for live values.
    """
    sign = -1 if meter.invert else 1
    if meter.is_state:
        return sign * meter.scale
    unit = meter.unit or known_unit(statistic.unit or "W")
    if unit not in UNITS or unit.endswith("h") != statistic.is_counter:
        raise InputError(
            f"{statistic.name} has statistics in {unit[:20]!r}, as a "
            f"{'counter' if statistic.is_counter else 'measurement'}; "
            "take a sensor of power, or a counter of energy"
        )
    return sign * meter.scale * UNITS[unit]


def _curtailed(rule: Rule, start_s: int, pv_w: Floats, others: Sequence[Floats | None]) -> Bools:
    """Flag the slots in which the panels were throttled.

    An hourly mean is judged once for the whole hour. Judged slot by slot, its state of charge would
    seem to stand still.
    """
    flags = np.zeros(len(pv_w), dtype=bool)
    grid_w, soc_pct, battery_w = others
    grid_w = np.full(len(pv_w), np.nan) if grid_w is None else grid_w
    for hour, whole in enumerate(_by_the_hour(pv_w).tolist()):
        step = SLOTS_PER_HOUR if whole else 1
        for slot in range(hour * SLOTS_PER_HOUR, (hour + 1) * SLOTS_PER_HOUR, step):
            rows = slice(slot, slot + step)
            soc, battery = (
                None if v is None else float(v[rows].mean()) for v in (soc_pct, battery_w)
            )
            flows = Flows(float(pv_w[slot]), float(grid_w[rows].mean()), soc, battery)
            flags[rows] = rule.binds(flows, start_s + slot * SLOT_S)
    return flags

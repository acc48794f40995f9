"""What every `[[meter]]` table has. `meter_kinds.py` adds the keys of each kind of meter."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from edgepv.config.presets import HOLD_S
from edgepv.config.tables import one_of
from edgepv.core.errors import InputError
from edgepv.core.site import require_range
from edgepv.core.times import DAY_S

# What a meter can measure, in this order: the power produced (W), the power imported (W), the
# battery's state of charge (%), its discharge (W), and whether the panels are throttled.
PV, GRID, SOC, BATTERY, CURTAILED = MEASURES = ("pv", "grid", "soc", "battery", "curtailed")
# The factor that converts each unit to W, or to Wh.
UNITS = {"W": 1.0, "kW": 1e3, "MW": 1e6, "Wh": 1.0, "kWh": 1e3, "MWh": 1e6}
_RANGES = {
    "port": (1, 65535),
    "poll_s": (1, 600),
    "unit_id": (0, 255),
    "register": (0, 65535),
    "channel": (0, 7),
    "batteries": (0, 3),
    "hold_s": (1, DAY_S),
    "export_limit_kw": (0, 1e6),
    "full_pct": (10, 100),
    "max_charge_kw": (0.01, 1e6),
}


@dataclass(frozen=True, kw_only=True)
class MeterConfig:
    kind: ClassVar[str]  # the key or the preset that selects this kind
    module: ClassVar[str]  # the module in `edgepv.meter` that reads this kind

    unit: str | None = None  # W, unless the device announces another
    scale: float = 1
    invert: bool | None = None  # if left out, some presets take the absolute value
    hold_s: float | None = None
    curtailed_when: tuple[str, ...] = ("1", "on", "true", "yes")
    measures: str = PV
    export_limit_kw: float | None = None
    full_pct: float | None = None
    max_charge_kw: float | None = None
    off_grid: bool = False  # a key of `[site]`, not of this table

    def __post_init__(self) -> None:
        object.__setattr__(self, "measures", one_of("measures", self.measures, MEASURES))
        for key, (low, high) in _RANGES.items():
            if (value := getattr(self, key, None)) is not None:
                require_range(key, value, low, high)
        require_range("scale", self.scale, 1e-9, 1e9, "; to reverse the sign, set invert = true")
        for word in self.curtailed_when:
            if word.startswith(("<", ">")) and not re.fullmatch(r". *-?\d+(\.\d+)?", word):
                raise InputError(f'curtailed_when = {word[:40]!r}: write a threshold like "<100"')
        if self.unit is not None:
            if self.is_state:
                raise InputError(f'measures = "{self.measures}" has no unit; to convert, set scale')
            if self.unit.startswith("m"):
                raise InputError('unit: write "MW" for megawatts; for milliwatts, scale = 0.001')
            object.__setattr__(self, "unit", one_of("unit", self.unit, UNITS))

    @property
    def name(self) -> str:
        """The topic, entity or address at which the meter is read, for messages."""
        raise NotImplementedError

    @property
    def identity(self) -> tuple[object, ...]:
        """A key that is equal for two tables that read the same value.

        The history stores a checksum of this key.
        """
        url, json_path, unit_id, channel = (
            getattr(self, key, None) for key in ("url", "json_path", "unit_id", "channel")
        )
        return self.name, url, json_path, unit_id, channel, self.measures

    @property
    def counts_energy(self) -> bool:
        return self.unit is not None and self.unit.endswith("h")

    @property
    def is_state(self) -> bool:
        """Whether the meter reads a state, which may stay unchanged, and so unsent, all day."""
        return self.measures in (SOC, CURTAILED)

    @property
    def reports(self) -> tuple[str, ...]:
        """What the preset can measure. It is empty for a meter that can be pointed at any value."""
        return ()

    @property
    def is_imported(self) -> bool:
        """Whether the meter is a statistic imported into Home Assistant, with no live value."""
        return False

    def held_s(self, counts_energy: bool) -> float:
        """Return how long the last value stays valid, or how long a counter may take to rise."""
        return self.hold_s or self._usual_hold_s(counts_energy)

    def _usual_hold_s(self, counts_energy: bool) -> float:
        return HOLD_S

    def for_extra(self, measures: str) -> Self:
        """Returns the table for another value of the same device, in the preset's own units."""
        return replace(self, measures=measures, unit=None, scale=1, invert=None)


def known_unit(announced: str) -> str:
    """Return the unit in its standard spelling, since template sensors say "kwh" or "KW".

    A unit that begins with a small m is left as it is, because that may mean milli or mega.
    """
    spelt = (unit for unit in UNITS if unit.lower() == announced.strip().lower())
    return announced if announced.strip().startswith("m") else next(spelt, announced)


def check_meters(meters: Sequence[MeterConfig]) -> None:
    """Check that the `[[meter]]` tables fit together, and suffice to detect throttling."""
    measured = {each.measures for meter in meters for each in with_extras(meter, meters)}
    if meters and PV not in measured:
        raise InputError("none measures the panels; add a [[meter]] without `measures`")
    for key in ("export_limit_kw", "full_pct", "max_charge_kw"):
        if len({getattr(meter, key) for meter in meters} - {None}) > 1:
            raise InputError(f"{key} applies to the whole site; give it in one table only")
    if any(meter.off_grid for meter in meters):
        if GRID in measured or setting(meters, "export_limit_kw") is not None:
            raise InputError("a site with off_grid = true has no grid meter and no export_limit_kw")
        if BATTERY in measured and SOC not in measured:
            raise InputError('off the grid, the battery needs a meter with measures = "soc" too')
    elif setting(meters, "export_limit_kw") is None:
        if measured & {GRID, SOC, BATTERY}:
            raise InputError(
                "the grid and the battery are read to tell when the panels are throttled; "
                "give export_limit_kw too (0 if nothing may be fed in), "
                "or off_grid = true in [site]"
            )
    elif GRID not in measured:
        raise InputError('export_limit_kw needs a meter with measures = "grid"')
    for key in ("full_pct", "max_charge_kw"):
        if setting(meters, key) is not None and not measured & {SOC, BATTERY}:
            raise InputError(f'{key} needs a meter with measures = "soc"')


def setting(meters: Sequence[MeterConfig], key: str) -> float | None:
    """Return a setting that applies to the whole site, from whichever table has it."""
    return next((value for meter in meters if (value := getattr(meter, key)) is not None), None)


def with_extras(meter: MeterConfig, meters: Sequence[MeterConfig]) -> list[MeterConfig]:
    """Return the meter, and one more for each further value that its device should supply.

    For example, a SunSpec inverter with an export limit also supplies the grid's power, unless
    another table measures that.
    """
    if not meter.reports:
        return [meter]
    wanted = {CURTAILED} if meter.measures == PV else set()
    if meter.export_limit_kw is not None:
        wanted |= {GRID, SOC, BATTERY} - {other.measures for other in meters}
    elif meter.off_grid and meter.measures == PV:
        wanted |= {SOC, BATTERY} - {other.measures for other in meters}
    return [meter, *(meter.for_extra(each) for each in meter.reports if each in wanted)]

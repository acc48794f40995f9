"""An inverter that speaks SunSpec over Modbus TCP, with its grid meter and its battery."""

import math
import re
from collections.abc import Iterable, Set
from contextlib import suppress
from dataclasses import dataclass, replace

from edgepv.config.meter import BATTERY, CURTAILED, GRID, PV, SOC
from edgepv.config.meter_kinds import SunSpecMeter
from edgepv.core.errors import InputError
from edgepv.meter.feed import PARTIAL, UNSURE
from edgepv.meter.modbus import sunspec_models as ids
from edgepv.meter.modbus.client import PORT, ClosedError, Modbus, NoRegisterError, NoUnitError
from edgepv.meter.modbus.solaredge import Batteries
from edgepv.meter.modbus.sunspec_map import Model, MovedError, find_models, first
from edgepv.meter.modbus.sunspec_models import Block
from edgepv.meter.polling import NoAnswerError, Values

PORTS = (PORT, 1502)  # SolarEdge and Kostal use the second
_UNITS = (1, 126, 71, 2, 3, 100)  # most makers', SMA's, Kostal's, and other common ones
_FRONIUS_METER_UNITS = (200, 240)
# How many units after an inverter's are asked for a further one. An installer numbers SolarEdge's
# followers freely, and their meter often has a unit between them.
_UNITS_AFTER, _SOLAREDGE_UNITS = 4, 32
# The search is repeated, so that a meter or a battery that was off, or is new, is found.
_POLLS_BETWEEN_SEARCHES = 240

# The operating state. Model 701 counts from 0, the others from 1.
_IDLE, _THROTTLED, _FAULT = (1, 2, 3, 6, 8), 5, 7
_PV_PORT, _STORAGE_PORT = 0, 1
# Trackers that are the battery. Fronius has one for each direction.
_STORAGE_TRACKER = re.compile(r"st(dis)?cha|batt|storage", re.IGNORECASE)
_KOSTAL_METER = (
    "Kostal's meter may be fitted in the house's branch, where it measures consumption and not the "
    "grid; unless it is at the grid connection, read the grid with another [[meter]]"
)


@dataclass(frozen=True)
class _Layout:
    maker: str  # in lower case
    product: str
    models: list[Model]
    meter: Model | None


class Reader:
    def __init__(self, meter: SunSpecMeter, wanted: Set[str]) -> None:
        self.device: str | None = None
        self.unit, self.serial = meter.unit_id, ""  # as they were found
        self.is_inverter = False
        self._wanted = wanted
        self._host = meter.address.host
        self._ports = (meter.address.port,) if meter.address.port else PORTS
        self._units = _UNITS if meter.unit_id is None else (meter.unit_id,)
        self._layout: _Layout | None = None
        self._batteries = Batteries(meter.batteries)
        self._polls = 0
        # Once a battery was seen, the AC power is never again taken for the panels'.
        self._hybrid = False

    @property
    def port(self) -> int:
        return self._ports[0]

    def read(self) -> Values:
        with self._connect() as modbus:
            if self._layout is None or self._polls >= _POLLS_BETWEEN_SEARCHES:
                self._layout, self._polls = self._search(modbus), 0
            self._polls += 1
            try:
                values = self._inverter(modbus, self._layout) if self._wanted - {GRID} else {}
                if GRID in self._wanted:
                    values[GRID] = _grid_w(modbus, self._layout)
            except MovedError:
                self._layout = None
                raise
        grid_w = values.get(GRID)
        if "kostal" in self._layout.maker and isinstance(grid_w, float) and grid_w >= 0:
            values[UNSURE] = _KOSTAL_METER  # only export proves that it is at the grid
        return values

    def _connect(self) -> Modbus:
        errors = []
        for port in self._ports:
            modbus = Modbus(self._host, port)
            try:
                modbus.connect()
            except NoAnswerError as error:
                errors.append(error)
            else:
                return modbus
        raise errors[0]

    def _search(self, modbus: Modbus) -> _Layout:
        models = find_models(modbus, self._units)
        maker = product = ""
        if common := first(models, ids.COMMON):
            block = common.block(modbus)
            maker, product = block.text("Mn"), block.text("Md")
            self.unit, self.serial = common.unit, block.text("SN")
            self._ports, self._units = (modbus.port,), (common.unit,)
        self.device = f"{maker} {product}".strip() or "a SunSpec device"
        self.is_inverter, maker = bool(first(models, *ids.INVERTERS)), maker.lower()
        meter = _grid_meter(modbus, models, maker) if GRID in self._wanted else None
        if "solaredge" in maker and self._wanted - {GRID} and self.is_inverter:
            self._batteries.search(modbus, models[0].unit)
        return _Layout(maker, product, models, meter)

    def _inverter(self, modbus: Modbus, layout: _Layout) -> dict[str, float | str]:
        values: dict[str, float | str] = {**_storage(modbus, layout, self._batteries)}
        if self._batteries.doubt:
            values[PARTIAL] = self._batteries.doubt
        model = first(layout.models, *ids.INVERTERS)
        if model is None:
            self._polls = _POLLS_BETWEEN_SEARCHES  # one that is starting may not list it yet
            problem = 'this unit is no inverter; check unit_id, or set measures = "grid"'
            return values | {PV: problem, CURTAILED: problem}
        inverter = model.block(modbus)
        state = inverter["InvSt"] + 1 if model.id == ids.DER_AC else inverter["St"]
        if state == _FAULT and inverter.is_zero_before("St"):
            raise NoAnswerError("it has no data just now")  # as Fronius says when Solar Net is late
        panels, storage = _dc_side(modbus, layout)
        self._hybrid |= SOC in values or bool(storage)
        if (discharge_w := _fronius_discharge_w(storage)) is not None and SOC in values:
            values[BATTERY] = discharge_w
        power_w = inverter["W"]
        if self._batteries.found:
            # SolarEdge's DC power lacks what charges the battery, and includes its discharge.
            power_w = inverter["DCW"] - float(values[BATTERY])
        elif self._hybrid and not panels:
            return values | {
                PV: "this hybrid's AC power includes its battery, and it does not give the "
                "panels' power alone (SunSpec model 160); look up the maker's register for "
                "that power, and give it as `register`"
            }
        elif self._hybrid:
            power_w = _sum_known(each["DCW"] for each in panels)
        values[PV] = 0.0 if math.isnan(power_w) and state in _IDLE else power_w
        states = (state, *(each["DCSt"] for each in panels))
        values[CURTAILED] = float(_THROTTLED in states or inverter["ThrotPct"] > 0)
        return values


def inverters_at(meter: SunSpecMeter) -> dict[int, Values]:
    """Returns the values of each inverter at an address, by its unit.

    A leader or a data logger serves further inverters on the units after its own.
    """
    leader = Reader(meter, {PV})
    values = _values_of(leader)
    if leader.unit is None:
        return {}
    found, serials = {leader.unit: values}, {leader.serial}
    last = _SOLAREDGE_UNITS if "solaredge" in (leader.device or "").lower() else 0
    for unit in range(leader.unit + 1, 256):
        if unit > max(last, max(found) + _UNITS_AFTER):
            break
        with Modbus(meter.address.host, leader.port) as modbus:
            if unit - 1 not in found and not modbus.answers(unit):
                continue
        reader = Reader(replace(meter, port=leader.port, unit_id=unit, batteries=None), {PV})
        values = _values_of(reader)
        if reader.is_inverter and reader.serial in serials:  # some answer to every unit
            break
        if reader.is_inverter:
            found[unit] = values
            serials.add(reader.serial)
    return found


def _values_of(reader: Reader) -> Values:
    try:
        return reader.read()
    except (InputError, NoAnswerError) as error:
        return {PV: str(error)}


def _dc_side(modbus: Modbus, layout: _Layout) -> tuple[list[Block], list[Block]]:
    """Return the inputs that have panels, and those that have a battery."""
    if model := first(layout.models, ids.MPPT):
        trackers = model.inputs(modbus)
        storage = [each for each in trackers if _STORAGE_TRACKER.search(each.text("IDStr"))]
        if "symo hybrid" in layout.product.lower():
            storage = trackers[1:]  # named like a string of panels
        return [each for each in trackers if each not in storage], storage
    if model := first(layout.models, ids.DC_PORTS):
        ports = model.inputs(modbus)
        return (
            [port for port in ports if port["PrtTyp"] == _PV_PORT],
            [port for port in ports if port["PrtTyp"] == _STORAGE_PORT],
        )
    return [], []


def _fronius_discharge_w(storage: list[Block]) -> float | None:
    by_name = {b.text("IDStr").split(" ")[0]: b["DCW"] for b in storage if "IDStr" in b.points}
    if not {"StCha", "StDisCha"} <= set(by_name):
        return None
    return _sum_known((by_name["StDisCha"], -by_name["StCha"]))


def _storage(modbus: Modbus, layout: _Layout, solaredge: Batteries) -> dict[str, float]:
    """Return the battery's state of charge and power, or nothing if there is no battery.

    Many inverters list the storage models although they have no battery.
    """
    if solaredge.found:
        charge_w, soc_pct = solaredge.read(modbus, layout.models[0].unit)
        return {BATTERY: -charge_w, SOC: soc_pct}
    for model_id in (ids.BATTERY_BANK, ids.DER_STORAGE, ids.STORAGE):
        if model := first(layout.models, model_id):
            block = model.block(modbus)
            soc_pct = block["ChaState" if model_id == ids.STORAGE else "SoC"]
            in_use = soc_pct >= 0 or abs(block["W"]) > 0
            if block["WChaMax"] > 0 or (block["WChaMax"] != 0 and in_use):
                return {SOC: soc_pct} | ({} if math.isnan(block["W"]) else {BATTERY: block["W"]})
    return {}


def _grid_meter(modbus: Modbus, models: list[Model], maker: str) -> Model | None:
    purpose = ""
    for model in models:
        if model.id == ids.COMMON:
            purpose = model.block(modbus).text("Opt").lower()
        elif model.id in ids.METERS and not purpose.startswith(("production", "consumption")):
            return model
    if "fronius" in maker:
        with suppress(NoRegisterError, NoUnitError, ClosedError):
            return first(find_models(modbus, _FRONIUS_METER_UNITS), *ids.METERS)
    return None


def _grid_w(modbus: Modbus, layout: _Layout) -> float | str:
    if layout.meter is None:
        return 'it has no grid meter; add a [[meter]] with measures = "grid"'
    try:
        power_w = layout.meter.block(modbus)["W"]
    except NoUnitError:  # the panels' power is still good
        return math.nan
    # SolarEdge counts export as positive.
    return -power_w if "solaredge" in layout.maker else power_w


def _sum_known(values: Iterable[float]) -> float:
    """Add up the values that are not NaN, since an unused input may be "not implemented"."""
    known = [value for value in values if not math.isnan(value)]
    return sum(known) if known else math.nan

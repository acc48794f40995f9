"""An inverter that speaks SunSpec over Modbus TCP, with its grid meter and its battery."""

import math
import re
from collections.abc import Iterable, Set
from contextlib import suppress
from dataclasses import dataclass, replace

from edgepv.config.meter import BATTERY, CURTAILED, GRID, PV, SOC
from edgepv.config.meter_kinds import SunSpecMeter
from edgepv.core.errors import InputError
from edgepv.meter.modbus import sunspec_models as ids
from edgepv.meter.modbus.client import PORT, ClosedError, Modbus, NoRegisterError, NoUnitError
from edgepv.meter.modbus.register import decode
from edgepv.meter.modbus.sunspec_map import Model, MovedError, find_models, first
from edgepv.meter.modbus.sunspec_models import Block
from edgepv.meter.polling import NoAnswerError, Values

PORTS = (PORT, 1502)  # SolarEdge and Kostal use the second
_UNITS = (1, 126, 71, 2, 3, 100)  # most makers', SMA's, Kostal's, and other common ones
_FRONIUS_METER_UNITS = (200, 240)
_MOST_INVERTERS = 16  # at one address
# So that a meter or a battery that was off, or is new, is found.
_POLLS_BETWEEN_SEARCHES = 240

# The operating state. Model 701 counts from 0, the others from 1.
_IDLE, _THROTTLED = (1, 2, 3, 6, 8), 5
_PV_PORT, _STORAGE_PORT = 0, 1
# Trackers that are the battery. Fronius has one for each direction.
_STORAGE_TRACKER = re.compile(r"st(dis)?cha|batt|storage", re.IGNORECASE)
# SolarEdge keeps its batteries outside SunSpec: each one's power, and 16 registers on its charge.
_SOLAREDGE_BATTERIES = (0xE174, 0xE274)


@dataclass(frozen=True)
class _Layout:
    maker: str  # in lower case
    product: str
    models: list[Model]
    meter: Model | None
    solaredge_batteries: tuple[int, ...]


class Reader:
    def __init__(self, meter: SunSpecMeter, wanted: Set[str]) -> None:
        self.device: str | None = None
        self.unit, self.serial = meter.unit_id, ""  # as they were found
        self._wanted = wanted
        self._host = meter.address.host
        self._ports = (meter.address.port,) if meter.address.port else PORTS
        self._units = _UNITS if meter.unit_id is None else (meter.unit_id,)
        self._layout: _Layout | None = None
        self._polls = 0
        # Once a battery was seen, the AC power is never again taken for the panels'.
        self._hybrid = False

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
        maker = maker.lower()
        meter = _grid_meter(modbus, models, maker) if GRID in self._wanted else None
        batteries = []
        for address in _SOLAREDGE_BATTERIES if "solaredge" in maker else ():
            with suppress(NoRegisterError, NoUnitError):
                power_w, soc_pct = _solaredge_battery(modbus, models[0].unit, address)
                if soc_pct > 0 or abs(power_w) > 0:
                    batteries.append(address)
        known = self._layout.solaredge_batteries if self._layout else ()
        return _Layout(maker, product, models, meter, tuple({*batteries, *known}))

    def _inverter(self, modbus: Modbus, layout: _Layout) -> dict[str, float | str]:
        values: dict[str, float | str] = {**_storage(modbus, layout)}
        model = first(layout.models, *ids.INVERTERS)
        if model is None:
            self._polls = _POLLS_BETWEEN_SEARCHES  # one that is starting may not list it yet
            problem = 'this unit is no inverter; check unit_id, or set measures = "grid"'
            return values | {PV: problem, CURTAILED: problem}
        inverter = model.block(modbus)
        state = inverter["InvSt"] + 1 if model.id == ids.DER_AC else inverter["St"]
        panels, storage = _dc_side(modbus, layout)
        self._hybrid |= SOC in values or bool(storage)
        if (discharge_w := _fronius_discharge_w(storage)) is not None and SOC in values:
            values[BATTERY] = discharge_w
        power_w = inverter["W"]
        if layout.solaredge_batteries:
            # Its DC figure is what passes the battery by, or comes out of it.
            power_w = inverter["DCW"] - float(values[BATTERY])
        elif self._hybrid and not panels:
            return values | {
                PV: "this hybrid's AC power includes its battery, and it does not give the "
                "panels' alone (SunSpec model 160); read its maker's register for that"
            }
        elif self._hybrid:
            power_w = _sum_known(each["DCW"] for each in panels)
        values[PV] = 0.0 if math.isnan(power_w) and state in _IDLE else power_w
        states = (state, *(each["DCSt"] for each in panels))
        values[CURTAILED] = float(_THROTTLED in states or inverter["ThrotPct"] > 0)
        return values


def inverters_at(meter: SunSpecMeter) -> dict[int, Values]:
    """By unit. A leader or a data logger serves further inverters on the units that follow."""
    found: dict[int, Values] = {}
    serials = set()
    with suppress(InputError, NoAnswerError):
        while len(found) < _MOST_INVERTERS:
            reader = Reader(meter, {PV})
            values = reader.read()
            # Some answer to every unit.
            if reader.unit is None or reader.serial in serials or isinstance(values[PV], str):
                break
            found[reader.unit] = values
            serials.add(reader.serial)
            meter = replace(meter, unit_id=reader.unit + 1)
    return found


def _dc_side(modbus: Modbus, layout: _Layout) -> tuple[list[Block], list[Block]]:
    """The inputs that have panels, and those that have a battery."""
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


def _storage(modbus: Modbus, layout: _Layout) -> dict[str, float]:
    """Empty without a battery: many inverters have the models all the same."""
    if layout.solaredge_batteries:
        unit = layout.models[0].unit
        found = [_solaredge_battery(modbus, unit, each) for each in layout.solaredge_batteries]
        return {BATTERY: -sum(each[0] for each in found), SOC: min(each[1] for each in found)}
    for model_id in (ids.BATTERY_BANK, ids.DER_STORAGE, ids.STORAGE):
        if model := first(layout.models, model_id):
            block = model.block(modbus)
            soc_pct = block["ChaState" if model_id == ids.STORAGE else "SoC"]
            in_use = soc_pct >= 0 or abs(block["W"]) > 0
            if block["WChaMax"] > 0 or (block["WChaMax"] != 0 and in_use):
                return {SOC: soc_pct} | ({} if math.isnan(block["W"]) else {BATTERY: block["W"]})
    return {}


def _solaredge_battery(modbus: Modbus, unit: int, address: int) -> tuple[float, float]:
    """The power that charges it, and its state of charge."""
    data = modbus.read(unit, address, 18)
    return decode(data[:4], "f", low_word_first=True), decode(data[-4:], "f", low_word_first=True)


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
    return -power_w if "solaredge" in layout.maker else power_w  # it counts export as positive


def _sum_known(values: Iterable[float]) -> float:
    """An input that is not in use may be "not implemented"."""
    known = [value for value in values if not math.isnan(value)]
    return sum(known) if known else math.nan

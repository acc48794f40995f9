"""Finding a device's SunSpec models among its registers, and reading them."""

import struct
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from edgepv.core.errors import EdgepvError, InputError
from edgepv.meter.modbus.client import (
    REQUEST_REGISTERS,
    ClosedError,
    FailureError,
    Modbus,
    NoRegisterError,
    NoUnitError,
)
from edgepv.meter.modbus.sunspec_models import GROUPS, POINTS, Block, repetitions
from edgepv.meter.polling import NoAnswerError

MAX_MODELS = 64
_BASES = (40000, 0, 50000)
_MARK, _END = b"SunS", 0xFFFF
_MOST_REGISTERS = 1000  # the most that is read of one model, enough for 49 trackers


class MovedError(NoAnswerError):
    """The models are no longer where they were found, as after a change of firmware."""


@dataclass(frozen=True)
class Model:
    id: int
    unit: int
    address: int
    size: int  # in registers, with its ID and length

    def read(self, modbus: Modbus) -> bytes:
        """Read the model in one request if it fits, so that values and scale factors match."""
        try:
            data = modbus.read(self.unit, self.address, min(self.size, _MOST_REGISTERS))
        except NoRegisterError:
            data = b""
        if data[:2] != struct.pack(">H", self.id):
            raise MovedError(f"SunSpec model {self.id} cannot be read at register {self.address}")
        return data

    def block(self, modbus: Modbus) -> Block:
        return Block(self.read(modbus), POINTS[self.id])

    def inputs(self, modbus: Modbus) -> list[Block]:
        """Read the model's repeating group, which has a block for each input.

        If that takes several requests, the scale factor must stay the same meanwhile.
        """
        data, at = self.read(modbus), GROUPS[self.id].points["DCW"].scale_offset or 0
        if (
            self.size > REQUEST_REGISTERS
            and modbus.read(self.unit, self.address + at, 1) != data[2 * at : 2 * at + 2]
        ):
            raise NoAnswerError("its scale factor changed while it was read")
        return list(repetitions(self.id, data))


def find_models(modbus: Modbus, units: Sequence[int]) -> list[Model]:
    """Return the models of the first of `units` that speaks SunSpec."""
    errors: list[EdgepvError] = []
    found = None
    for unit in units:
        try:
            found = _models(modbus, unit)
            break
        except (NoUnitError, NoRegisterError, ClosedError) as error:
            errors.append(error)
    hung_up = [unit for unit, e in zip(units, errors, strict=False) if isinstance(e, ClosedError)]
    if len(hung_up) == len(units):
        raise errors[0]
    for unit in hung_up:  # perhaps only because another client had the connection then
        with suppress(NoUnitError, NoRegisterError, ClosedError):
            return _models(modbus, unit)
    if found is not None:
        return found
    if refusal := next((error for error in errors if isinstance(error, InputError)), None):
        raise refusal
    if len(units) == 1:
        raise errors[0]
    tried = ", ".join(map(str, units))
    raise NoUnitError(f"none of the usual units ({tried}) answers; set unit_id")


def first(models: Iterable[Model], *ids: int) -> Model | None:
    return next((model for model in models if model.id in ids), None)


def _base(modbus: Modbus, unit: int) -> int:
    failures = []
    for base in _BASES:
        try:
            if modbus.read(unit, base, 2) == _MARK:
                return base
        except NoRegisterError:
            continue
        except FailureError as error:
            failures.append(error)
    if len(failures) == len(_BASES):
        raise failures[0]
    raise NoRegisterError(
        f"unit {unit} speaks Modbus but not SunSpec; switch SunSpec on, check unit_id, "
        "or give a register"
    )


def _models(modbus: Modbus, unit: int) -> list[Model]:
    models: list[Model] = []
    address = _base(modbus, unit) + 2
    while len(models) < MAX_MODELS:
        try:
            model_id, length = struct.unpack(">HH", modbus.read(unit, address, 2))
        except NoRegisterError:  # some have no end mark
            break
        if model_id in (_END, 0):
            break
        models.append(Model(model_id, unit, address, length + 2))
        address += length + 2
    return models

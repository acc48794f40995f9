"""One value in Modbus registers, for makers that do not follow SunSpec."""

import math
import struct
from collections.abc import Set

from edgepv.config.meter_kinds import REGISTER_TYPES, RegisterMeter
from edgepv.core.errors import InputError
from edgepv.meter.device import parse
from edgepv.meter.modbus.client import PORT, Modbus, NoRegisterError
from edgepv.meter.polling import Values


class Reader:
    device: str | None = None

    def __init__(self, meter: RegisterMeter, wanted: Set[str]) -> None:
        self._meter = meter
        self._modbus = Modbus(meter.address.host, meter.address.port or PORT, slow=True)

    def read(self) -> Values:
        meter = self._meter
        code = REGISTER_TYPES[meter.register_type]
        unit = 1 if meter.unit_id is None else meter.unit_id
        count, inputs = struct.calcsize(f">{code}") // 2, meter.input_register
        try:
            with self._modbus as modbus:
                data = modbus.read(unit, meter.register, count, inputs)
        except NoRegisterError as error:
            raise InputError(
                f"{error}; check register (the first is 0), input_register and unit_id"
            ) from None
        return {meter.measures: parse(meter, decode(data, code, meter.low_word_first))}


def decode(data: bytes, code: str, low_word_first: bool = False) -> float:
    """Decode registers by a `struct` format code.

    The value by which SunSpec and most makers say "no value" becomes NaN.
    """
    if low_word_first:
        data = b"".join(data[at : at + 2] for at in range(len(data) - 2, -1, -2))
    (value,) = struct.unpack(f">{code}", data)
    bits = 8 * len(data)
    if code == "f":
        return value if abs(value) < 1e38 else math.nan
    return math.nan if value == (2**bits - 1 if code.isupper() else -(2 ** (bits - 1))) else value

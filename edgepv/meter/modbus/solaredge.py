"""SolarEdge's batteries, which it keeps in registers of its own, outside SunSpec."""

from edgepv.meter.modbus.client import FailureError, Modbus, NoRegisterError, NoUnitError
from edgepv.meter.modbus.register import decode
from edgepv.meter.polling import NoAnswerError

_SLOTS = (0xE100, 0xE200, 0xE400)
_SERIAL, _POWER = 0x30, 0x74  # within a slot; the state of charge is 16 registers after the power
# Some firmware does not answer when it is asked for a battery slot. After this many searches
# without an answer, the inverter is read without that battery, and the daemon warns.
_SILENT_SEARCHES = 3
_SILENT = (
    "the inverter does not answer when it is asked for a battery, and without the battery's "
    "power only a part of the panels' power is known; say in its [[meter]] how many batteries it "
    "has, as in batteries = 0"
)


class Batteries:
    """The batteries of one inverter. A battery that was once found is never forgotten."""

    def __init__(self, count: int | None) -> None:
        self._count = count  # as the config says
        self._serials: dict[int, bytes] = {}  # by slot
        self._silent_searches = 0
        self._is_sure = False  # a search has had an answer for every slot

    @property
    def found(self) -> bool:
        return bool(self._serials)

    @property
    def doubt(self) -> str | None:
        return _SILENT if self._silent_searches and not self._is_sure else None

    def search(self, modbus: Modbus, unit: int) -> None:
        """Look for batteries.

        Raise while one may be missing, since the PV power would be too low.
        """
        is_silent, follows_battery = False, True
        for slot in _SLOTS:
            if len(self._serials) == self._count:
                break
            try:
                self._look_at(modbus, unit, slot)
            except (NoRegisterError, FailureError):
                pass
            except NoUnitError:
                is_silent = follows_battery  # slots are filled in order
                break
            follows_battery = slot in self._serials
        if len(self._serials) < (self._count or 0):
            raise NoAnswerError(f"only {len(self._serials)} of its {self._count} batteries answer")
        self._is_sure |= not is_silent
        self._silent_searches += is_silent
        if self.doubt and self._silent_searches <= _SILENT_SEARCHES:
            raise NoAnswerError(_SILENT)

    def read(self, modbus: Modbus, unit: int) -> tuple[float, float]:
        """Returns the power that charges them all, and the lowest state of charge."""
        found = [_power_and_charge(modbus, unit, slot) for slot in self._serials]
        return sum(power_w for power_w, _ in found), min(soc_pct for _, soc_pct in found)

    def _look_at(self, modbus: Modbus, unit: int, slot: int) -> None:
        if slot in self._serials:
            return
        power_w, soc_pct = _power_and_charge(modbus, unit, slot)
        if soc_pct > 0 or abs(power_w) > 0:
            try:
                serial = modbus.read(unit, slot + _SERIAL, 16).strip(b"\0\xff ")
            except (NoRegisterError, FailureError):
                serial = b""
            if not serial or serial not in self._serials.values():  # one may show in two slots
                self._serials[slot] = serial


def _power_and_charge(modbus: Modbus, unit: int, slot: int) -> tuple[float, float]:
    data = modbus.read(unit, slot + _POWER, 18)
    return decode(data[:4], "f", low_word_first=True), decode(data[-4:], "f", low_word_first=True)

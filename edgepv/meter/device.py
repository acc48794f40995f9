"""One measured quantity, whatever kind of meter delivers it."""

import math

from edgepv.config.meter import CURTAILED, PV, SOC, UNITS, MeterConfig, known_unit
from edgepv.core.errors import InputError
from edgepv.core.site import Site
from edgepv.meter import payload
from edgepv.meter.averaging import Counter, HeldPower
from edgepv.physics.counter_steps import CounterSteps

MAX_POWER_PU = 5  # a value of more than this many times the kWp is refused
# The kWp sets no bound on the grid's and the battery's power: a large house may have few panels.
_MAX_OTHER_W = 1e9
_MAX_SOC_PCT = 105  # some batteries count a little past full


class Device:
    def __init__(
        self,
        config: MeterConfig,
        capacity_w: float,
        optional: bool = False,
        site: Site | None = None,
    ) -> None:
        self._site = site if config.measures == PV else None  # the sun shapes no other power
        self.config = config
        self.capacity_w = capacity_w
        self.optional = optional  # a preset looks for it, but the site may have none
        self.name = config.name
        self.throttled = False  # by the device's own signal
        self.problem: str | None = None  # why the latest message was not a reading
        self.unreadable = False  # the problem is in the config or the device, not that it sleeps
        self.refused = False  # the device refused the connection, so it is not asleep
        self.partial = self.unsure = ""  # see `feed.py`
        self._counts_energy = config.counts_energy
        self.reset()

    def reset(self) -> None:
        """Forget all values and their times."""
        most = {PV: MAX_POWER_PU * self.capacity_w, SOC: _MAX_SOC_PCT}
        self.hold_s = self.config.held_s(self._counts_energy)
        most_w = most.get(self.config.measures, _MAX_OTHER_W)
        self.series: Counter | HeldPower = HeldPower(self.hold_s, most_w)
        if self._counts_energy:
            steps = CounterSteps(self._site) if self._site else None
            self.series = Counter(self.hold_s, most_w, steps)
        self.reading_s: float | None = None
        self._last = math.nan

    @property
    def _counts_export(self) -> bool:
        """Whether this counts exported or charged energy.

        Such a counter rises, at negative power.
        """
        return bool(self._counts_energy and self.config.invert and self.config.measures != PV)

    def value(self, now_s: float) -> float:
        """Return the present value: in W, in %, or 1 for on. It is NaN if it is not known."""
        value = self.series.value(now_s)
        return -value if self._counts_export else value

    def take(self, value: float, now_s: float, unit: str = "W", absolute: bool = False) -> None:
        """Take a new value, and raise if it is impossible.

        `unit` is what the device announces. A unit in the table overrides it.
        """
        config = self.config
        unit = "W" if config.is_state else config.unit or known_unit(unit)
        if unit not in UNITS:
            raise InputError(f"its unit is {unit[:20]!r}, which is not one of power or energy")
        if unit.endswith("h") != self._counts_energy:
            self._counts_energy = not self._counts_energy
            self.reset()
        amount = value * UNITS[unit] * config.scale
        if config.invert and not self._counts_export:
            amount = 1 - value if config.measures == CURTAILED else -amount
        elif absolute:
            amount = abs(amount)
        if not self.series.add(amount, now_s):
            raise InputError(_too_much(config.measures, value, unit))
        self._last, self.unreadable = amount, False
        if math.isnan(amount):
            self.problem = "the device says that it has no value"
        else:
            self.reading_s, self.problem = now_s, None

    def confirm(self, now_s: float) -> None:
        """Repeat the last value as a reading, since the device is alive and has sent no change."""
        if not math.isnan(self._last) and not self.unreadable:
            self.series.add(self._last, now_s)
            self.reading_s = now_s

    def backdate(self, since_s: float) -> None:
        """Note that the value just taken has been unchanged since `since_s`."""
        if isinstance(self.series, Counter):
            self.series.backdate(since_s)

    def interrupt(self, now_s: float) -> None:
        """Stop holding the last value, since it may now change unheard."""
        self._last = math.nan
        self.series.add(math.nan, now_s)

    def fail(
        self, problem: str, now_s: float, lasting: bool = False, refused: bool = False
    ) -> None:
        self.interrupt(now_s)
        self.problem, self.unreadable, self.refused = problem, lasting, refused


def parse(config: MeterConfig, content: object) -> float:
    """Return the number in what a device sent, or NaN if the device says that it has none."""
    if config.measures != CURTAILED:
        return payload.number(content)
    if payload.is_missing(content) or (isinstance(content, float) and math.isnan(content)):
        return math.nan
    return float(payload.is_one_of(content, config.curtailed_when))


def _too_much(measures: str, value: float, unit: str) -> str:
    if measures == SOC:
        return f"{value:g} is no state of charge in %; check scale"
    if measures == PV:
        return f"{value:g} {unit} is far more than the panels can give; check unit and kwp"
    return f"{value:g} {unit} is far more than any site's power; check unit"

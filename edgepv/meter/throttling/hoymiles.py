"""Whether a Hoymiles inverter behind OpenDTU is throttled by its power limit."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field

from edgepv.config.presets import HOLD_S

# Most inverters give each input an equal share of the limit. An input that reaches this much of its
# share is throttled.
_AT_SHARE = 0.9
# The same for an inverter whose inputs are not known. Half of them may be shaded or unused.
_AT_LIMIT = 0.5
# Power further above a limit than this shows that the limit is not in force.
_OVER_LIMIT, _OVER_LIMIT_W = 1.2, 30
# The four-input HMS series limits only its output from firmware 01.01.12 on. Its serial numbers
# begin with these digits.
_FOUR_INPUTS, _LIMITS_OUTPUT_FROM = ("1164", "1420"), 10112


def limits_its_output(serial: str, firmware: float) -> bool:
    """Whether the inverter limits only its AC output, so that one input may take more."""
    return serial.startswith(_FOUR_INPUTS) and firmware >= _LIMITS_OUTPUT_FROM


def at_limit(
    limit_w: float, power_w: float, inputs_w: Collection[float] = (), by_output: bool = False
) -> bool:
    if power_w > _OVER_LIMIT * limit_w + _OVER_LIMIT_W:
        return False
    if by_output:
        return power_w >= _AT_SHARE * limit_w
    if inputs_w:
        return max(inputs_w) >= _AT_SHARE * limit_w / len(inputs_w)
    return power_w >= _AT_LIMIT * limit_w


@dataclass(slots=True)
class _Inverter:
    by_output: bool = False
    limit_pct: float = 100
    limit_w: float = math.nan
    power_w: dict[str, float] = field(default_factory=dict)  # by channel; "0" is the AC side
    live_s: float = -math.inf

    def is_throttled(self) -> bool:
        inputs_w = [power_w for channel, power_w in self.power_w.items() if channel != "0"]
        power_w = self.power_w.get("0", sum(inputs_w))
        return self.limit_pct < 100 and at_limit(self.limit_w, power_w, inputs_w, self.by_output)


class Limits:
    """Follows the inverters' topics."""

    TOPICS = ("status/limit_relative", "status/limit_absolute", "device/fwbuildversion", "+/power")

    def __init__(self) -> None:
        self._inverters: dict[str, _Inverter] = {}

    def note(self, topic: str, value: float, live_s: float | None) -> None:
        """Note the value on one of `TOPICS`.

        `live_s` is its time, or None for a retained message.
        """
        name, channel, quantity = topic.rsplit("/", 2)
        if not math.isfinite(value) or (quantity == "power" and not channel.isdigit()):
            return
        inverter = self._inverters.setdefault(name, _Inverter())
        if quantity == "limit_relative":
            inverter.limit_pct = value
        elif quantity == "limit_absolute":
            inverter.limit_w = value
        elif quantity == "fwbuildversion":
            inverter.by_output = limits_its_output(name.rpartition("/")[2], value)
        elif live_s is not None:
            inverter.power_w[channel] = value
        if live_s is not None:
            inverter.live_s = live_s

    def bind(self, total_w: float, now_s: float) -> bool:
        """Whether any limit throttles its inverter."""
        known = self._inverters.values()
        # The broker goes on retaining the limit of an inverter that was replaced.
        present = [each for each in known if now_s - each.live_s <= HOLD_S]
        if present and all(each.power_w for each in present):
            return any(each.is_throttled() for each in present)
        present = present or [each for each in known if each.limit_w > 0]
        limit_w = sum(each.limit_w for each in present)
        return any(each.limit_pct < 100 for each in present) and at_limit(limit_w, total_w)

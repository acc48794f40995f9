"""Figures for people, in one unit that suits the site: a balcony, a roof or a field."""

from dataclasses import dataclass

from edgepv.core.site import Site
from edgepv.core.times import DAY_S, HOUR_S


@dataclass(frozen=True)
class Units:
    power_unit: str
    watts: float
    energy_unit: str
    kwh: float

    @staticmethod
    def of(site: Site) -> "Units":
        if site.capacity_w < 2000:
            return Units("W", 1, "kWh", 1)
        return Units("kW", 1e3, "kWh", 1) if site.capacity_w < 2e6 else Units("MW", 1e6, "MWh", 1e3)

    def power(self, power_w: float) -> str:
        return f"{power_w:z.0f}" if self.watts == 1 else _short(power_w / self.watts, 2)

    def energy(self, kwh: float) -> str:
        return _short(kwh / self.kwh, 2 if self.watts == 1 else 1)


def _short(value: float, decimals: int) -> str:
    return f"{value:z.{0 if value >= 100 else 1 if value >= 10 else decimals}f}"


def age(seconds: float) -> str:
    if seconds < 2 * HOUR_S:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / HOUR_S:.0f} h" if seconds < 2 * DAY_S else f"{seconds / DAY_S:.0f} days"


def count_of(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def compare_errors(own: float, other: float) -> str:
    """Return words such as "12 % less error than", to follow "edgepv has"."""
    own, other = round(own, 2), round(other, 2)  # as published, so that all displays agree
    if other <= 0 < own:
        return "more error than"
    pct = round(100 * (own / other - 1)) if other else 0
    if not pct:
        return "as much error as"
    return f"{abs(pct)} % {'more' if pct > 0 else 'less'} error than"

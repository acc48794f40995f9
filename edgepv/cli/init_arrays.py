"""The arrays that `edgepv init --home-assistant` suggests from each inverter's statistics."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np

from edgepv.cli.site_flags import Tables
from edgepv.core.series import Floats
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, SLOT_S, SLOTS_PER_DAY, SLOTS_PER_HOUR
from edgepv.daemon.past.past_readings import LATER_DAYS

_LEAST_DAYS = 3
_CLEAREST_SHARE = 0.05
_MAX_NAME = 64


@dataclass(frozen=True)
class InverterPast:
    entity: str
    kwp: float | None  # the size that the statistics suggest
    since: date | None  # the day of its first output, if that was after the first inverter's


def inverters(site: Site, start_s: int, power_w: Mapping[str, Floats]) -> list[InverterPast]:
    """Return each inverter's suggested size and first day.

    The list is empty if all began together, since one array is then enough.
    """
    firsts = {name: int(np.argmax(each > 0)) for name, each in power_w.items() if (each > 0).any()}
    dates = {
        name: datetime.fromtimestamp(start_s + first * SLOT_S, ZoneInfo(site.timezone)).date()
        for name, first in firsts.items()
        if first - min(firsts.values()) >= LATER_DAYS * SLOTS_PER_DAY
    }
    return [
        InverterPast(name, suggest_kwp(site, start_s, values), dates.get(name))
        for name, values in power_w.items()
        if dates
    ]


def divided(array: Tables, parts: Sequence[InverterPast]) -> list[Tables]:
    """Divides an array's kWp among the inverters, in the proportion of their suggested sizes."""
    usual = np.mean([part.kwp for part in parts if part.kwp] or 1)
    shares = np.array([part.kwp or usual for part in parts])
    sizes = np.maximum(np.round(array["kwp"] * shares / shares.sum(), 2), 0.01).tolist()
    names = [part.entity.removeprefix("sensor.")[:_MAX_NAME] for part in parts]
    return [
        {"name": name if names.count(name) == 1 else None, **array, "kwp": kwp, "since": part.since}
        for name, kwp, part in zip(names, sizes, parts, strict=True)
    ]


def suggest_kwp(site: Site, start_s: int, pv_w: Floats) -> float | None:
    """Return the kWp at which clear-sky power matches the best hours of the best days."""
    from edgepv.physics.ephemeris import compute_sun  # pvlib takes seconds to import
    from edgepv.physics.power import clear_sky_w

    def best_hours_w(values_w: Floats) -> Floats:
        hourly_w = values_w.reshape(-1, 24, SLOTS_PER_HOUR).mean(axis=2)
        best: Floats = np.nan_to_num(hourly_w).max(axis=1)
        return best

    peaks_w = best_hours_w(pv_w)
    days = int(np.sum(peaks_w > 0))
    if days < _LEAST_DAYS:
        return None
    sizes_w = []
    for day in np.argsort(-peaks_w)[: max(_LEAST_DAYS, round(_CLEAREST_SHARE * days))].tolist():
        sun = compute_sun(site, start_s + day * DAY_S, start_s + (day + 1) * DAY_S)
        if (clear_w := best_hours_w(clear_sky_w(site, sun))[0]) > 0:
            sizes_w.append(site.capacity_w * peaks_w[day] / clear_w)
    return float(f"{np.median(sizes_w) / 1000:.2g}") if sizes_w else None

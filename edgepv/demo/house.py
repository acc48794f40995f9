"""A simulated house behind a roof: its load, a battery, and a limit on what it may export."""

from dataclasses import dataclass, replace

import numpy as np

from edgepv.core.series import Floats, Readings
from edgepv.core.times import DAY_S, HOUR_S

# The last tenth of a battery takes less and less power.
_TAPER_SHARE = 0.1


@dataclass(frozen=True)
class House:
    base_w: float = 250  # fridge, router and standby
    appliance_w: float = 1500  # a few times a day, for 20 to 60 minutes
    battery_kwh: float = 7
    battery_w: float = 3000
    export_limit_w: float = 0


@dataclass(frozen=True, eq=False)
class Flows:
    """The house's flows of power, with a value for each of the roof's readings."""

    harvested: Readings  # what the inverter took, with `curtailed` as a perfect signal
    load_w: Floats
    grid_w: Floats  # import is positive
    battery_w: Floats  # discharge is positive
    soc_pct: Floats


def household_load_w(house: House, readings: Readings, longitude: float, seed: int = 0) -> Floats:
    random = np.random.default_rng(seed)
    hour = (readings.time_s + 240 * longitude) % DAY_S / HOUR_S
    base = house.base_w * (random.uniform(0.8, 1.3, len(hour)) + 1.5 * ((hour > 18) & (hour < 22)))
    load = np.append(base, 0)
    awake = (hour > 6) & (hour < 22)
    for start in np.flatnonzero(random.random(len(hour)) < awake * readings.step_s / (4 * HOUR_S)):
        steps = random.uniform(1 / 3, 1) * HOUR_S / readings.step_s
        end = start + int(np.ceil(steps))
        load[start:end] += house.appliance_w * random.uniform(0.4, 1.3) * steps / (end - start)
    return load[:-1]


def simulate(house: House, possible: Readings, longitude: float, seed: int = 0) -> Flows:
    """Simulate the house, given the power that the roof could make. The battery starts empty."""
    load_w = household_load_w(house, possible, longitude, seed)
    surplus_w = np.nan_to_num(possible.power_w) - load_w
    hours, size_wh = possible.step_s / HOUR_S, 1000 * house.battery_kwh
    stored_wh, charge_w, stored = 0.0, [], []
    for surplus in surplus_w.tolist():
        room_wh = size_wh - stored_wh
        taper = min(0.1 + room_wh / (_TAPER_SHARE * size_wh + 1e-9), 1)
        most_w = min(house.battery_w * taper, room_wh / hours)
        charge_w.append(min(max(surplus, -house.battery_w, -stored_wh / hours), most_w))
        stored_wh += charge_w[-1] * hours
        stored.append(stored_wh)
    battery_w = -np.array(charge_w)
    lost_w = np.maximum(surplus_w + battery_w - house.export_limit_w, 0)
    return Flows(
        harvested=replace(possible, power_w=possible.power_w - lost_w, curtailed=lost_w > 1),
        load_w=load_w,
        grid_w=lost_w - surplus_w - battery_w,
        battery_w=battery_w,
        soc_pct=100 * np.array(stored) / max(size_wh, 1e-9),
    )

"""The fleets that are measured, and from when each is scored."""

from functools import cache

from benchmarks import shared_data
from edgepv.core.times import DAY_S, parse_time
from edgepv_training.fleet.data.fleet import Fleet
from edgepv_training.fleet.data.folder import read_fleet
from edgepv_training.fleet.simulate.rooftops import Scenario, simulate

TOWN, DENSE, LARGE = (f"simulated, {sites} sites" for sites in ("100", "300", "1,000"))

_REAL = {"taiwan": "2025-07-01", "hebei": "2019-03-15"}
_SIMULATED = {
    TOWN: (Scenario(), 30),
    DENSE: (Scenario(300, 210, width_km=100), 60),
    LARGE: (Scenario(1000, 210, width_km=150), 60),
}


@cache
def case(name: str) -> tuple[Fleet, int]:
    if name in _REAL:
        return read_fleet(shared_data() / "fleets" / name), parse_time(_REAL[name])
    scenario, scored_days = _SIMULATED[name]
    fleet = simulate(scenario)
    return fleet, fleet.end_s - scored_days * DAY_S

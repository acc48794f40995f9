"""Train and evaluate edgepv models on a workstation.

example:
  edgepv-train fit roof/ --out roof.bundle
"""

from collections.abc import Sequence

from edgepv.commands.dispatch import dispatch

_HERE = "edgepv_training.cli"
_COMMANDS = {
    "fit": (f"{_HERE}.fit", "turn a site's history, or a group's, into a bundle"),
    "backtest": (f"{_HERE}.backtest", "backtest with a bundle that is retrained as time passes"),
    "compare": (f"{_HERE}.compare", "write a report with every method side by side"),
    "fetch-weather": (f"{_HERE}.fetch_weather", "get archived forecasts for a site folder"),
    "collect": (f"{_HERE}.collect", "keep a site folder for each gateway of an installer"),
    "fleet status": (f"{_HERE}.fleet_status", "show the health of every gateway, the worst first"),
    "fleet refit": (f"{_HERE}.fleet_refit", "fit a bundle for each site that has new history"),
    "fleet fit": (f"{_HERE}.fleet_fit", "fit a bundle for every site, or a regional model"),
    "fleet forecast": (f"{_HERE}.fleet_forecast", "forecast every site, sub-region and the total"),
    "fleet backtest": (f"{_HERE}.fleet_backtest", "forecast a fleet's past and report on it"),
    "fleet fill": (f"{_HERE}.fleet_fill", "fill gaps in the readings from the other sites"),
    "fleet faults": (f"{_HERE}.fleet_faults", "list dead, stuck and underperforming sites"),
    "fleet simulate": (f"{_HERE}.fleet_simulate", "make a simulated rooftop fleet"),
}


def main(argv: Sequence[str] | None = None) -> int:
    return dispatch("edgepv-train", __doc__, _COMMANDS, argv)

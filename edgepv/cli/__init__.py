"""A solar power forecaster for the site's own gateway.

example:
  edgepv forecast --lat 45.17 --lon 5.7 --kwp 4.5
"""

import os
from collections.abc import Sequence

from edgepv.commands.dispatch import dispatch

_COMMANDS = {
    "demo": ("edgepv.cli.demo", "watch a simulated roof being forecast"),
    "init": ("edgepv.cli.init", "write a site.toml"),
    "check": ("edgepv.cli.check", "try the config, weather, broker and meter"),
    "forecast": ("edgepv.cli.forecast", "print one forecast"),
    "run": ("edgepv.cli.run", "run the daemon"),
    "status": ("edgepv.cli.status", "show how the daemon is doing and what it has learned"),
    "report": ("edgepv.cli.report", "show where the energy went, by month, year and cause"),
    "import": ("edgepv.cli.import_", "read a portal's export into the history"),
    "forget": ("edgepv.cli.forget", "stop learning from days whose readings were wrong"),
    "export": ("edgepv.cli.export", "write the history as a site folder"),
    "backup": ("edgepv.cli.backup", "save the config, history and learned state in one file"),
    "restore": ("edgepv.cli.restore", "set up a gateway from a backup or a site folder"),
    "model": ("edgepv.cli.model", "install, list or roll back trained models (bundles)"),
    "backtest": ("edgepv.cli.backtest", "forecast a site folder's past as the daemon would have"),
}


def main(argv: Sequence[str] | None = None) -> int:
    # The matrices are tiny: more threads would only cost memory and time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    return dispatch("edgepv", __doc__, _COMMANDS, argv)

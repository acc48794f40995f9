"""Run the daemon: read the meter, fetch the weather, learn, and publish every 5 minutes.

SIGHUP reloads the config. SIGTERM and Ctrl-C stop the daemon cleanly.

example:
  edgepv run site.toml
"""

import argparse
import faulthandler
import logging
import signal
from pathlib import Path

from edgepv.commands.state_flag import add_state_argument, state_dir
from edgepv.daemon import lean
from edgepv.daemon.loop import Daemon
from edgepv.daemon.timing.clock import SystemClock
from edgepv.weather.transport import sending_from_children

_STDERR = 2  # by number, since a caller may have replaced `sys.stderr`


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="SITE.toml")
    add_state_argument(parser)


def run(args: argparse.Namespace) -> None:
    lean.tune_allocator()
    lean.hide_text_detectors()
    logging.getLogger("edgepv").setLevel(logging.INFO)
    # The watchdog's SIGABRT, or a crash in native code, then logs where each thread stood.
    faulthandler.enable(_STDERR)
    daemon = Daemon(args.config.absolute(), state_dir(args.config, args.state), SystemClock())
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: daemon.stop())
    signal.signal(signal.SIGHUP, lambda *_: daemon.reload())
    # Python runs signal handlers only in the main thread. If another thread gets the signal, this
    # wakes the main thread.
    signal.set_wakeup_fd(daemon.wakeup.fileno(), warn_on_full_buffer=False)
    with sending_from_children():
        daemon.run()

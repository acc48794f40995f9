"""`edgepv run`, in step with a parent that tells it the time and what the meter sent.

    python -m benchmarks.costs.driven SITE.toml START_S [--no-weather-child]

Each line on stdin is JSON: the next time, and the meter's messages until then as [time, W]. Each
is answered by a line once the daemon has dealt with it. Nothing is imported that `run` would not.
"""

import json
import sys
from contextlib import nullcontext

from edgepv.cli import main, run
from edgepv.daemon.loop import Daemon
from edgepv.daemon.timing.clock import Moment
from edgepv.demo.clock import SetClock

METER_TOPIC = "solar/power"


def drive(config: str, start_s: float) -> int:
    clock = SetClock(Moment(start_s, 0))

    class Driven(Daemon):
        def step(self) -> None:
            super().step()
            self.weather.finish(None)
            super().step()
            connection = self.wiring.link.connection
            if not connection.connected or self.wiring.link.wants_publication:
                return  # connecting wakes the loop
            connection.flush(30)
            print(flush=True)
            if line := sys.stdin.readline():
                until_s, messages = json.loads(line)
                for time_s, power_w in messages:
                    self.wiring.meter.receive(METER_TOPIC, str(power_w).encode(), False, time_s)
                clock.advance(until_s - clock.now_s())
            else:
                self.stop()
            self.wake()

    vars(run).update(SystemClock=lambda: clock, Daemon=Driven)
    return main(["run", config])


if __name__ == "__main__":
    if "--no-weather-child" in sys.argv:
        vars(run).update(sending_from_children=nullcontext)
    raise SystemExit(drive(sys.argv[1], float(sys.argv[2])))

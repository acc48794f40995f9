"""What the status page costs the running daemon, with ten years in its account."""

import statistics
import urllib.request
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import date, timedelta

import psutil

from benchmarks.costs.daemon import mib, scratch_folder
from benchmarks.costs.gateway import SITE, Gateway
from edgepv.account.days import KeptDay, Replay
from edgepv.core.times import DAY_S, SLOT_S, format_date
from edgepv.demo.roof import World
from edgepv.forecaster.forecaster import Forecaster
from edgepv.forecaster.replay import feed
from edgepv.history.store import Store
from edgepv.physics.ephemeris import sun_source
from tests.support.broker import free_port

_DAYS = 3653
_REPEATS = 10  # the kernel counts CPU time in hundredths of a second
_CLIENTS = 8


@dataclass(frozen=True)
class PageCost:
    cpu_s: dict[str, float]  # of one request, by view
    unopened_mib: float  # the peak with the server on, before any page was asked for
    resident_mib: float


def cost(world: World, now_s: int, bundle: bytes) -> PageCost:
    today, port = date.fromisoformat(format_date(now_s)), free_port()
    past = date(today.year - 5, 7, 15)
    routes = {
        "the forecast": "",
        "a day": f"history/{past}",
        "a month": f"history/{past:%Y-%m}",
        "a year": f"history/{past.year}",
        "the roof": "roof",
    }
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def get(route: str) -> None:
        with direct.open(f"http://127.0.0.1:{port}/{route}") as reply:
            assert b'class="plot"' in reply.read()

    with scratch_folder() as folder:
        gateway = Gateway(folder, world, now_s, bundle)
        with Store(gateway.state, write=True) as store:
            store.restore_days(_ten_years(world, today))
        with gateway.running(more_toml=f"[http]\nport = {port}\n"):
            process = psutil.Process(gateway.process.pid)

            def cpu_s(route: str) -> float:
                before_s = sum(process.cpu_times()[:2])
                for _ in range(_REPEATS):
                    get(route)
                return (sum(process.cpu_times()[:2]) - before_s) / _REPEATS

            for _ in range(DAY_S // SLOT_S):
                gateway.live(SLOT_S)
            unopened_mib = mib(process.pid, "VmHWM")
            times_s = {
                view: statistics.median(cpu_s(route) for _ in range(3))
                for view, route in routes.items()
            }
            # A further day of work, with several clients at a time that each open every view.
            with ThreadPoolExecutor(_CLIENTS) as clients:
                for _ in range(4):
                    replies = clients.map(get, _CLIENTS * list(routes.values()))
                    for _ in range(DAY_S // SLOT_S // 4):
                        gateway.live(SLOT_S)
                    list(replies)
            return PageCost(times_s, unopened_mib, mib(process.pid, "VmHWM"))


def _ten_years(world: World, today: date) -> Iterator[KeptDay]:
    """Repeats the days that the forecaster makes of the simulated year."""
    replay = Replay()
    forecaster = Forecaster(SITE, sun_source(SITE), on_day=replay.add)
    feed(forecaster, world.readings, world.runs, int(world.readings.time_s[-1]))
    year = list(replay.days.values())
    for age in range(_DAYS, 0, -1):
        day = today - timedelta(days=age)
        model = year[min(day.timetuple().tm_yday, len(year)) - 1]
        start_s = model.hours.start_s + (day - model.date).days * DAY_S
        yield replace(model, date=day, hours=replace(model.hours, start_s=start_s))

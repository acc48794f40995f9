"""What the demo prints. Every forecast in it has come through the broker."""

import json
import textwrap
import time
from datetime import date, datetime
from zoneinfo import ZoneInfo

from edgepv.core.times import DAY_S, HOUR_S, SLOT_S, SLOTS_PER_HOUR, floor_to, parse_time
from edgepv.demo import house, roof
from edgepv.demo.stage import SOURCES, Stage, staged
from edgepv.history.store import Store
from edgepv.outputs.payloads import Payload
from edgepv.outputs.report import text, words
from edgepv.outputs.report.statement import statement

START_S = parse_time("2026-06-12T05:00-04:00")
HOURS = 16
HISTORY_DAYS, FAULT_DAYS = 100, 20
TROUBLE = roof.Trouble(failure_s=START_S - FAULT_DAYS * DAY_S)
HOUSE = house.House(base_w=300, appliance_w=2000, battery_kwh=5, battery_w=3000)
RIVAL = "simulated-rival"
_BAR_WIDTH = 26
_INTRODUCTION = f"""\
edgepv demo. The daemon is real. The house, its meters, the weather and a satellite are SIMULATED,
from a typical year in Greensboro, NC (NREL TMY3). Nothing leaves this machine.

The roof has {roof.KWP:g} kWp and faces {roof.TRUE_AZIMUTH}°, but its owner wrote \
{roof.WRITTEN_AZIMUTH}°. A tree shades it in the morning,
and one of its {TROUBLE.strings} strings failed {FAULT_DAYS} days ago. The house may not export, \
so the roof is throttled
when the {HOUSE.battery_kwh:g} kWh battery is full. The daemon is told none of this. It gets \
{HISTORY_DAYS} days of readings of the
roof, the grid and the battery, and forecasts what the roof could give.
"""
_HEADER = f"""\
What an energy manager receives at each hour, and what the meters then measure:

         next hour, kW                {"":{_BAR_WIDTH}}            today, kWh
  time   forecast (P10-P90)  measured {"█ measured  ░ band":{_BAR_WIDTH}}  battery   \
forecast (P10-P90) throttled"""


def show(seconds: float) -> None:
    """Run the demo, so that the simulated day takes about this many real seconds."""
    print(_INTRODUCTION, flush=True)
    first_s = floor_to(START_S, DAY_S) - HISTORY_DAYS * DAY_S
    end_s = floor_to(START_S, DAY_S) + 2 * DAY_S
    world = roof.simulate(first_s, end_s, sources=list(SOURCES), rival=RIVAL, trouble=TROUBLE)
    flows = house.simulate(HOUSE, world.readings, roof.LONGITUDE)
    with staged(flows, world, START_S) as stage:
        stage.await_health(_is_ready)
        _introduce(stage)
        print(_HEADER, flush=True)
        at_dawn, began_s, measured_kwh = stage.received("summary"), time.monotonic(), 0.0
        for hour in range(HOURS):
            summary, mean_kw = stage.received("summary"), 0.0
            for slot in range(SLOTS_PER_HOUR):
                sent = stage.pass_slot()
                mean_kw += sent.pv_w / 1000 / SLOTS_PER_HOUR
                passed = (hour * HOUR_S + (slot + 1) * SLOT_S) / (HOURS * HOUR_S)
                time.sleep(max(began_s + passed * seconds - time.monotonic(), 0))
            measured_kwh += mean_kw
            print(_row(stage, summary, mean_kw, sent.soc_pct), flush=True)
        day = world.readings.between(START_S, START_S + HOURS * HOUR_S)
        _conclude(stage, at_dawn, measured_kwh, day.power_w.sum() / 1000 / SLOTS_PER_HOUR)


def _is_ready(health: Payload) -> bool:
    learning = any(notice["code"] == "relearning" for notice in health["warnings"])
    return health["days_learned"] > HISTORY_DAYS // 2 and not learning


def _introduce(stage: Stage) -> None:
    health, http = stage.received("health"), stage.daemon.wiring.http
    print(f"Learned from {health['days_learned']} days:")
    messages = [notice["message"] for notice in health["findings"]]
    for message in messages + [f"WARNING: {notice['message']}" for notice in health["warnings"]]:
        print(textwrap.fill(message, 98, initial_indent="  ", subsequent_indent="    "))
    _show_account(stage)
    assert http
    host, port = stage.daemon.config.mqtt.address
    print(f"\nStatus page: {http.url}")
    print(f"MQTT:        mosquitto_sub -h {host} -p {port} -t '{stage.root_topic}/#'\n")


def _show_account(stage: Stage) -> None:
    with Store(stage.state) as store:
        report = statement(stage.daemon.config.site, store.days())
    print("\nWhere the energy went, in kWh, as `edgepv report` shows it:")
    print(textwrap.indent(text.aligned(words.periods(report, "month")), "  "))


def _row(stage: Stage, summary: Payload, measured_kw: float, soc_pct: float | None) -> str:
    zone = ZoneInfo(stage.daemon.config.site.timezone)
    clock = datetime.fromtimestamp(parse_time(summary["issued"]), zone)
    kw, low, high = (summary[f"next_hour_{key}w"] / 1000 for key in ("", "p10_", "p90_"))
    levels = ((cell + 0.5) * roof.INVERTER_KW / _BAR_WIDTH for cell in range(_BAR_WIDTH))
    step = roof.INVERTER_KW / _BAR_WIDTH / 2
    bar = "".join(
        "█" if -step <= level - measured_kw < step else "░" if low <= level <= high else " "
        for level in levels
    )
    band, today = f"({low:.2f}-{high:.2f})", _energy(summary, "today_")
    throttled = stage.received("health")["throttled"]["today"]["kwh"]
    return (
        f"  {clock:%H:%M}  {kw:4.2f} {band}    {measured_kw:6.2f}   {bar}  {soc_pct:5.0f} %   "
        f"{today:18} {f'{throttled:9.1f}' if throttled else ''}"
    ).rstrip()


def _energy(figures: Payload, prefix: str = "") -> str:
    kwh, low, high = (figures[f"{prefix}{key}kwh"] for key in ("", "p10_", "p90_"))
    return f"{kwh:4.1f} ({low:.1f}-{high:.1f})"


def _conclude(stage: Stage, at_dawn: Payload, measured_kwh: float, possible_kwh: float) -> None:
    health = stage.received("health")
    print(
        f"\nForecast at dawn: {_energy(at_dawn, 'today_')} kWh. Measured: {measured_kwh:.1f} kWh.\n"
        f"The roof could have made {health['throttled']['today']['possible_kwh']:.1f} kWh by "
        f"edgepv's estimate, and {possible_kwh:.1f} in the simulation.\n\nThe week ahead, kWh:"
    )
    for day in stage.received("summary")["days"][1:]:
        print(f"  {date.fromisoformat(day['date']):%a}  {_energy(day)}")
    if rival := health["rivals"].get(RIVAL):
        own, other = rival["edgepv_rmse_pct"], rival["rmse_pct"]
        print(
            f"\nDay-ahead error over {rival['days']} simulated days, % of kWp: edgepv {own:.1f}, "
            f"{RIVAL} {other:.1f},\nrepeating yesterday {rival['yesterday_rmse_pct']:.1f}. "
            "This shows the comparison, and says nothing of any real service."
        )
    slots = stage.received("forecast")["slots"]
    print(f"\n{stage.root_topic}/forecast holds {len(slots)} quarter hours. Tomorrow's noon:")
    print(json.dumps(slots[4 * (24 + 12)], separators=(",", ":")))
    print("\nWith time to look at the status page: edgepv demo --duration 10min")
    print("For your own roof:                    edgepv init")

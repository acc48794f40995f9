"""The region's total on MQTT, as if it were one site."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from edgepv.config import MAX_CONFIG_BYTES
from edgepv.config.mqtt import MqttConfig
from edgepv.config.syntax import parse_toml
from edgepv.config.tables import build, known_keys
from edgepv.core.errors import EdgepvError, InputError
from edgepv.core.site import Array, Site
from edgepv.core.times import SLOT_S, ceil_to, floor_to, local_midnight
from edgepv.disk.text import read_text
from edgepv.forecaster.forecaster import DEFAULT_HORIZON_S
from edgepv.mqtt.broker import Connection
from edgepv.outputs import payloads
from edgepv_training.fleet.data.fleet import TOTAL, Fleet
from edgepv_training.fleet.region.forecasting import FleetForecast
from edgepv_training.fleet.region.site_jobs import Window

_TOPICS = ("forecast", "nowcast")
_DELIVERY_S = 30


@dataclass(frozen=True)
class Region:
    """The `[region]` table."""

    name: str = TOTAL
    timezone: str | None = None  # decides "today"; by default that of most sites

    def __post_init__(self) -> None:
        Site(self.name, 0, 0, self.timezone or "UTC", (Array(1),))  # the same rules as a site's


@dataclass(frozen=True)
class Target:
    region: Region
    mqtt: MqttConfig


def read_target(path: Path) -> Target:
    text, folder = read_text(path, MAX_CONFIG_BYTES), path.absolute().parent
    place = ""
    try:
        tables = known_keys(parse_toml(text), ("region", "mqtt"))
        place = "[region]: "
        region = build(Region, tables.get("region", {}), folder)
        place = "[mqtt]: "
        return Target(region, build(MqttConfig, tables.get("mqtt", {}), folder))
    except InputError as error:
        raise InputError(f"{path}: {place}{error}") from None


def topic_windows(target: Target, fleet: Fleet, now_s: int) -> tuple[Window, ...]:
    """Return the windows that `publish` needs as the last two of its forecast."""
    usual = Counter(member.timezone for member in fleet.members).most_common(1)[0][0]
    start_s, step_s = (
        local_midnight(now_s, target.region.timezone or usual),
        payloads.FORECAST_STEP_S,
    )
    days = Window(start_s, step_s, ceil_to(now_s + DEFAULT_HORIZON_S - start_s, step_s) // step_s)
    hours = Window(floor_to(now_s, SLOT_S), SLOT_S, payloads.NOWCAST_SPAN_S // SLOT_S)
    return days, hours


def publish(target: Target, forecast: FleetForecast) -> list[str]:
    """Publish the total, and return the topics once the broker has acknowledged them."""
    name, topics = target.region.name, []
    with Connection(target.mqtt) as connection:
        for topic, window in zip(_TOPICS, forecast.windows[-len(_TOPICS) :], strict=True):
            payload = payloads.series(name, forecast.issued_s, forecast.basis, window[TOTAL])
            topics.append(f"{target.mqtt.root_topic(name)}/{topic}")
            sent = connection.publish(topics[-1], payloads.encode(payload))
            if not (sent and connection.flush(_DELIVERY_S)):
                raise EdgepvError(f"the broker did not acknowledge {topics[-1]}; try again")
    return topics

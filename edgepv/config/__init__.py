"""`site.toml`. Each table is a frozen dataclass that checks itself, in a module of this package."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from edgepv.config.forecast import ForecastConfig
from edgepv.config.home_assistant import HomeAssistantConfig
from edgepv.config.meter import MeterConfig, check_meters
from edgepv.config.meter_kinds import EntityMeter, build_meter
from edgepv.config.mqtt import MqttConfig, UplinkConfig
from edgepv.config.neighbours import NeighboursConfig
from edgepv.config.outputs import HttpConfig, OutputConfig
from edgepv.config.satellite import SatelliteConfig
from edgepv.config.storage import StorageConfig
from edgepv.config.syntax import parse_toml
from edgepv.config.tables import build, known_keys
from edgepv.config.update import UpdateConfig
from edgepv.config.weather import WeatherConfig, check_sources
from edgepv.core.errors import InputError
from edgepv.core.site import Array, Inverter, Site, parse_azimuth
from edgepv.disk.text import decode, read_bytes

T = TypeVar("T")

MAX_CONFIG_BYTES = 64 * 1024
_SITE_KEYS = (*(f.name for f in fields(Site) if f.name not in ("arrays", "inverters")), "off_grid")
_NEEDS_TABLE = "needs a [home_assistant] table with url and token_file"
_TABLES = (
    "site", "array", "inverter", "weather", "mqtt", "meter",
    "output", "http", "storage", "update", "neighbours", "home_assistant", "forecast",
    "uplink",
    "satellite",
)  # fmt: skip


@dataclass(frozen=True)
class Config:
    site: Site
    weather: tuple[WeatherConfig, ...]
    mqtt: MqttConfig
    meters: tuple[MeterConfig, ...]
    outputs: tuple[OutputConfig, ...]
    http: HttpConfig | None
    storage: StorageConfig
    update: UpdateConfig | None
    neighbours: NeighboursConfig | None
    home_assistant: HomeAssistantConfig | None = None
    has_mqtt_table: bool = True
    forecast: ForecastConfig = field(default_factory=ForecastConfig)
    satellite: SatelliteConfig = field(default_factory=SatelliteConfig)
    uplink: UplinkConfig | None = None

    @property
    def needs_broker(self) -> bool:
        """Whether a broker is required.

        None is if the forecast is read over HTTP or by Home Assistant's integration, and nothing
        else in the config uses MQTT.
        """
        return bool(
            self.has_mqtt_table
            or not (self.http or self.home_assistant)
            or any(meter.kind == "mqtt" for meter in self.meters)
            or any(output.format == "home-assistant" for output in self.outputs)
            or self.neighbours
        )


def load_config(path: Path, to_text: Callable[[bytes], str] = decode) -> Config:
    text = to_text(read_bytes(path, MAX_CONFIG_BYTES))
    with _naming_in_errors(str(path)):
        return parse_config(text, path.absolute().parent)


def parse_config(text: str, folder: Path) -> Config:
    """Parse the text of a `site.toml`. Relative paths in it start from `folder`."""
    tables = known_keys(parse_toml(text), _TABLES)

    def one(kind: type[T], name: str) -> T | None:
        with _naming_in_errors(f"[{name}]"):
            return build(kind, tables[name], folder) if name in tables else None

    def many(make: Callable[[object, Path], T], name: str) -> tuple[T, ...]:
        found = tables.get(name, [])
        items = []
        for number, table in enumerate(found if isinstance(found, list) else [found], 1):
            with _naming_in_errors(f"[[{name}]] {number}"):
                items.append(make(table, folder))
        return tuple(items)

    if "site" not in tables:
        raise InputError("[site] is missing; `edgepv init` writes a complete file")
    parts = {
        "arrays": many(_build_array, "array"),
        "inverters": many(partial(build, Inverter), "inverter"),
    }
    with _naming_in_errors("[site]"):
        keys = known_keys(tables["site"], _SITE_KEYS)
        # Only the meters use `off_grid`. It is no field of `Site`, because `Site` is stored in
        # bundles that older releases must be able to read.
        off_grid = keys.pop("off_grid", False)
        if not isinstance(off_grid, bool):
            raise InputError("off_grid must be true or false, without quotes")
        site = build(Site, keys, folder, parts)
    weather = (
        many(partial(build, WeatherConfig), "weather")
        if "weather" in tables
        else (WeatherConfig(),)
    )
    meters = many(partial(build_meter, off_grid=off_grid), "meter")
    outputs = many(partial(build, OutputConfig), "output")
    home_assistant = one(HomeAssistantConfig, "home_assistant")
    with _naming_in_errors("[[weather]]"):
        check_sources(weather)
        weather = tuple(_connected(each, home_assistant, outputs) for each in weather)
    with _naming_in_errors("[[meter]]"):
        check_meters(meters)
        if home_assistant is None and any(isinstance(meter, EntityMeter) for meter in meters):
            raise InputError(f"entity {_NEEDS_TABLE}")
    return Config(
        site=site,
        weather=weather,
        mqtt=one(MqttConfig, "mqtt") or MqttConfig(),
        meters=meters,
        outputs=outputs,
        http=one(HttpConfig, "http"),
        storage=one(StorageConfig, "storage") or StorageConfig(),
        update=one(UpdateConfig, "update"),
        neighbours=one(NeighboursConfig, "neighbours"),
        home_assistant=home_assistant,
        has_mqtt_table="mqtt" in tables,
        forecast=one(ForecastConfig, "forecast") or ForecastConfig(),
        satellite=one(SatelliteConfig, "satellite") or SatelliteConfig(),
        uplink=one(UplinkConfig, "uplink"),
    )


def _connected(
    source: WeatherConfig,
    home_assistant: HomeAssistantConfig | None,
    outputs: tuple[OutputConfig, ...],
) -> WeatherConfig:
    """Give a "home-assistant" weather table the address and token of `[home_assistant]`."""
    if source.provider != "home-assistant":
        return source
    if home_assistant is None or source.url or source.has_key:
        raise InputError(f'provider = "home-assistant" takes no url or key, and {_NEEDS_TABLE}')
    if not source.models and any(output.format == "solcast" for output in outputs):
        raise InputError(
            "Home Assistant's Solcast integration could be reading this site's solcast output, "
            "so edgepv would get its own forecast back; name the integrations to use, as in "
            'models = ["forecast_solar"]'
        )
    file, variable = home_assistant.token_file, home_assistant.token_env
    return replace(source, url=home_assistant.url, key_file=file, key_env=variable)


def _build_array(table: object, folder: Path) -> Array:
    return build(Array, _in_degrees(table), folder)


def _in_degrees(table: Any) -> Any:
    if not isinstance(table, dict):
        return table
    return {
        key: parse_azimuth(value[:40]) if key.lower() == "azimuth" and type(value) is str else value
        for key, value in table.items()
    }


@contextmanager
def _naming_in_errors(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None

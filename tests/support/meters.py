"""A meter, driven by hand."""

from pathlib import Path

from edgepv.config import parse_config
from edgepv.config.meter import MEASURES
from edgepv.meter import Meter
from edgepv.meter.sources import reader_of

T0 = 1_780_308_000  # 2026-06-01T10:00Z
SITE = """
[site]
name = "roof"
latitude = 52.0
longitude = 5.0
timezone = "Europe/Amsterdam"
[[array]]
kwp = 5
tilt = 30
azimuth = 180
"""


def meter(*tables: str) -> Meter:
    config = parse_config(SITE + "".join(f"[[meter]]\n{table}\n" for table in tables), Path())
    return Meter(config.meters, config.site.capacity_w, config.site)


def send(meter: Meter, *messages: tuple[float, str, object]) -> None:
    """Each is seconds after T0, a topic and a payload."""
    for second, topic, payload in messages:
        data = payload if isinstance(payload, bytes) else str(payload).encode()
        meter.receive(topic, data, False, T0 + second)


def means(meter: Meter, second: float) -> dict[int, float]:
    """The slots that close, by seconds after T0."""
    readings = meter.close(T0 + second)
    return dict(zip((readings.time_s - T0).tolist(), readings.power_w.tolist(), strict=True))


def read(table: str, wanted=MEASURES, folder=Path()) -> dict:
    """What one poll of a table's device gives."""
    (config,) = parse_config(f"{SITE}[[meter]]\n{table}", folder).meters
    return dict(reader_of(config, set(wanted)).read())

"""The `[satellite]` table."""

from collections.abc import Sequence
from dataclasses import dataclass

from edgepv.config.weather import WeatherConfig


@dataclass(frozen=True)
class SatelliteConfig:
    enabled: bool | None = None  # if None, `source` decides
    url: str | None = None

    def __post_init__(self) -> None:
        WeatherConfig(url=self.url)  # raises if the URL is invalid

    def source(self, weather: Sequence[WeatherConfig]) -> WeatherConfig | None:
        """Return the server and the key with which the satellite is asked, or None if it is off.

        A request discloses the site's position. So unless this table says otherwise, Open-Meteo is
        asked only if it is told that position anyway. A key goes to no server but its own.
        """
        public = [each for each in weather if each.provider == "open-meteo" and not each.url]
        is_told = any(not each.fallback for each in public)
        if not (bool(self.url) or is_told if self.enabled is None else self.enabled):
            return None
        if self.url or not public:
            return WeatherConfig(url=self.url)
        first = public[0]
        return WeatherConfig(key_file=first.key_file, key_env=first.key_env, contact=first.contact)

"""The `[[weather]]` tables."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from edgepv.config.tables import one_of
from edgepv.config.weather_models import regional_models
from edgepv.config.weather_services import SERVICES, Service
from edgepv.core.errors import InputError
from edgepv.core.site import Site, require_range

MAX_SOURCES = 8  # the most that the forecaster blends

_BY_LETTERS = {name.replace("-", ""): name for name in SERVICES}


@dataclass(frozen=True)
class WeatherConfig:
    provider: str = "open-meteo"
    url: str | None = None
    key_file: Path | None = None
    key_env: str | None = None
    contact: str | None = None  # goes into the User-Agent
    fallback: bool = False  # asked only while all the services listed above it fail
    calls_per_day: int | None = None
    models: tuple[str, ...] = ()
    resource_ids: tuple[str, ...] = ()
    hours: int | None = None

    def __post_init__(self) -> None:
        name = _BY_LETTERS.get(re.sub("[^a-z]", "", self.provider.lower()), self.provider)
        object.__setattr__(self, "provider", one_of("provider", name, SERVICES))
        if self.url is not None and not _is_base_url(self.url):
            raise InputError('url must be a scheme and a host, such as "http://192.168.1.10:8080"')
        if self.contact is not None and not re.fullmatch(r"[!-~][ -~]{2,199}", self.contact):
            raise InputError("contact must be an e-mail or web address, in plain ASCII")
        if self.calls_per_day is not None:
            least = max(len(self.resource_ids), 1)
            require_range("calls_per_day", self.calls_per_day, least, 100_000)
        self._check_key()
        self._check_options()

    @property
    def service(self) -> Service:
        return SERVICES[self.provider]

    @property
    def has_key(self) -> bool:
        return self.key_file is not None or self.key_env is not None

    def _check_key(self) -> None:
        if self.key_file is not None and self.key_env is not None:
            raise InputError("give key_file or key_env, not both")
        if self.key_env is not None and not re.fullmatch(r"[A-Za-z_]\w*", self.key_env, re.ASCII):
            raise InputError(
                'key_env is the name of an environment variable, such as "WEATHER_KEY"'
            )
        if self.service.key == "required" and not self.has_key:
            raise InputError(
                f"{self.provider} needs a key: give its file as key_file, or its environment "
                "variable as key_env"
            )
        if self.service.key == "none" and self.has_key:
            raise InputError(f"{self.provider} takes no key; remove key_file and key_env")

    def _check_options(self) -> None:
        for option in ("models", "resource_ids", "hours"):
            if getattr(self, option) not in (None, ()) and option not in self.service.options:
                takers = " and ".join(n for n, s in SERVICES.items() if option in s.options)
                raise InputError(f"{option} is only for {takers}")
        for option, names in (("models", self.models), ("resource_ids", self.resource_ids)):
            plain = all(re.fullmatch(r"[\w-]{1,50}", name, re.ASCII) for name in names)
            if not plain or len(set(names)) < len(names) or len(names) > MAX_SOURCES:
                raise InputError(
                    f'{option} must list up to {MAX_SOURCES} different names, as in ["one", "two"]'
                )
        if "resource_ids" in self.service.options and not self.resource_ids:
            raise InputError('solcast needs resource_ids, such as ["1a2b-3c4d-5e6f-7a8b"]')
        if self.hours is not None:
            require_range("hours", self.hours, 12, 240)


def default_models(
    site: Site, config: WeatherConfig, configs: Sequence[WeatherConfig]
) -> tuple[str, ...]:
    """Return the models to ask for, if this is an Open-Meteo table that names none.

    They are the region's models, without those that other tables name, and as many as fit within
    MAX_SOURCES.
    """
    if config.models or config.provider != "open-meteo":
        return ()
    sources = _sources(configs)
    first, *others = regional_models(site.latitude, site.longitude)
    unnamed = [model for model in others if (config.provider, model) not in sources]
    return (first, *unnamed[: MAX_SOURCES - len(sources)])


def names_source(site: Site, configs: Sequence[WeatherConfig], source: str) -> bool:
    """Whether a source, such as "open-meteo/icon_seamless", comes from one of these tables."""
    provider, _, model = source.partition("/")
    for config in configs:
        models = config.models or default_models(site, config, configs)
        if config.provider == provider and (not models or (model or "best_match") in models):
            return True
    return False


def _sources(configs: Sequence[WeatherConfig]) -> set[tuple[str, str]]:
    return {(each.provider, model) for each in configs for model in each.models or [""]}


def check_sources(configs: Sequence[WeatherConfig]) -> None:
    if max(len(_sources(configs)), len(configs)) > MAX_SOURCES:
        raise InputError(f"at most {MAX_SOURCES} sources are blended, each model counting as one")
    if configs and configs[0].fallback:
        raise InputError("the first table cannot be a fallback; put it below the one it backs up")


def _is_base_url(url: str) -> bool:
    try:
        parts = urlsplit(url)
        known = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False
    return known and url.isprintable() and not set(url) & set(" ?#")

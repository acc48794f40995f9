"""Deciding which weather service to ask, and when. The caller supplies the time and the thread."""

import hashlib
import logging
import math
import random
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path

from edgepv.config.weather import WeatherConfig, default_models
from edgepv.core.errors import EdgepvError, InputError
from edgepv.core.notice import Notice
from edgepv.core.satellite_status import SatelliteStatus
from edgepv.core.series import WeatherRun
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, HOUR_S
from edgepv.weather.client import Client, Outcome, read_key
from edgepv.weather.ledger import FILE_NAME, LedgerEntry, load_ledger, save_ledger
from edgepv.weather.provider import BusyError, ServiceError
from edgepv.weather.refusals import KEY_REFUSED, OVER_QUOTA
from edgepv.weather.satellite_polling import SatellitePolling, reason_not_to_ask
from edgepv.weather.services import load_provider

log = logging.getLogger(__name__)

FIRST_RETRY_S = 30
OVER_QUOTA_RETRY_S = 600
KEY_RETRY_S = 6 * HOUR_S  # a new key can take hours to work, and a plan may be renewed
WRONG_REQUEST_RETRY_S = HOUR_S  # a retry would fail too, but a reload still tries at once
# Each default model adds a run to the store, and most of them change only every 3 to 6 hours.
DEFAULT_MODELS_EVERY_S = 2 * HOUR_S
LONGEST_FRESH_S = 6 * HOUR_S
_JITTER = 0.1
_SATELLITE = "satellite"  # the satellite's name in the ledger


def fetch_now(
    site: Site, configs: Sequence[WeatherConfig], now_s: float, fallbacks: bool = False
) -> list[Outcome]:
    """Ask each service once. A fallback is asked if all before it failed, or if `fallbacks`."""
    outcomes: list[Outcome] = []
    for config in configs:
        if fallbacks or not config.fallback or all(each.error for each in outcomes):
            try:
                client = Client(site, config, default_models(site, config, configs))
                outcomes.append(client.fetch(int(now_s), {}))
            except EdgepvError as error:
                outcomes.append(Outcome(config.provider, config.service.credit, error=str(error)))
    return outcomes


class Poller:
    """Asks each service when it is due.

    Call `poll` from one thread only. `warnings` and `attribution` may be read from any thread.
    """

    def __init__(
        self,
        site: Site,
        configs: Sequence[WeatherConfig],
        state: Path,
        satellite: WeatherConfig | None = None,
    ) -> None:
        self._path = state / FILE_NAME
        stored = load_ledger(self._path)
        self._services: dict[str, _Service] = {}
        for config in configs:
            earlier = [s for s in self._services.values() if s.config.provider == config.provider]
            name = f"{config.provider} {len(earlier) + 1}" if earlier else config.provider
            client = Client(site, config, default_models(site, config, configs))
            self._services[name] = _Service(client, stored.get(name, LedgerEntry()), self._save)
        self._satellite: SatellitePolling | None = None
        self._not_asked = reason_not_to_ask(site, satellite)
        if satellite and not self._not_asked:
            entry = _with_settings(_digest(site, satellite), stored.get(_SATELLITE, LedgerEntry()))
            self._satellite = SatellitePolling(site, satellite, entry, self._save)
        self._in_use = self._wanted()

    def poll(self, now_s: float) -> list[WeatherRun]:
        """Ask the services that are due, and return their new runs. This blocks while it asks."""
        runs: list[WeatherRun] = []
        for name, service in self._services.items():
            service.entry.follow_clock(int(now_s))
            if name in self._wanted() and service.due_s <= now_s:
                runs += service.ask(name, int(now_s))
        self._in_use = self._wanted()
        return (self._satellite.poll(int(now_s)) if self._satellite else []) + runs

    @property
    def due_s(self) -> float:
        satellite_s = self._satellite.entry.due_s if self._satellite else math.inf
        return min([satellite_s, *(self._services[name].due_s for name in self._wanted())])

    @property
    def satellite_status(self) -> SatelliteStatus | None:
        return self._satellite.status() if self._satellite else self._not_asked

    @property
    def attribution(self) -> tuple[str, ...]:
        """The credits to show. A fallback is included once it was called, since its runs stay."""
        used = [
            service.config
            for service in self._services.values()
            if service.entry.calls_s or not service.config.fallback
        ]
        used += [self._satellite.source] if self._satellite else []
        return tuple(dict.fromkeys(config.service.credit for config in used))

    def warnings(self, now_s: float) -> tuple[Notice, ...]:
        return tuple(n for name in self._in_use for n in self._services[name].notices(name, now_s))

    def _wanted(self) -> list[str]:
        names: list[str] = []
        for name, service in self._services.items():
            if not service.config.fallback or all(self._services[n].entry.error for n in names):
                names.append(name)
        return names

    def _save(self) -> None:
        entries = {name: each.entry for name, each in self._services.items()}
        entries |= {_SATELLITE: self._satellite.entry} if self._satellite else {}
        save_ledger(self._path, entries)


class _Service:
    def __init__(self, client: Client, entry: LedgerEntry, save: Callable[[], None]) -> None:
        site, config = client.site, client.config
        self.config, self._client, self._save = config, client, save
        client.before_call = self._count_call
        self._quota = config.calls_per_day or config.service.calls_per_day
        self._calls = client.provider.calls(site, config.resource_ids)
        self._every_s = max(client.provider.every_s, DAY_S * self._calls // self._quota)
        self.entry = _with_settings(_digest(site, config), entry)

    @property
    def due_s(self) -> int:
        calls_s = self.entry.calls_s
        too_many = min(len(calls_s) + self._calls - self._quota, len(calls_s))
        return max(self.entry.due_s, calls_s[too_many - 1] + DAY_S if too_many > 0 else 0)

    def ask(self, name: str, now_s: int) -> tuple[WeatherRun, ...]:
        entry = self.entry
        # The request counts as failed until it succeeds, so that repeated crashes back off too.
        entry.asked_s, entry.barred_s = now_s, 0
        entry.failures += 1
        entry.wait_s = self._backoff_s(FIRST_RETRY_S)
        runs: tuple[WeatherRun, ...] = ()
        try:
            outcome = self._client.fetch(now_s, entry.notes)
        except (ServiceError, InputError) as error:
            if str(error) != entry.error:
                log.warning("%s: %s", name, error)
            self._fail(error)
        else:
            for remark in set(outcome.remarks) - set(entry.remarks):
                log.warning("%s: %s", name, remark)
            runs, entry.remarks = outcome.runs, list(outcome.remarks)
            entry.failures, entry.error, entry.wait_s = 0, "", self._every_s
            if self._client.default_models and len(runs) > 1:
                entry.wait_s = max(entry.wait_s, DEFAULT_MODELS_EVERY_S)
            entry.barred_s = math.ceil(min(self._client.fresh_for_s, LONGEST_FRESH_S))
        # Jitter keeps gateways from all asking at once. It is seeded, so that tests can repeat it.
        jitter = random.Random(f"{entry.settings}{now_s}").uniform(0, _JITTER)
        entry.wait_s = max(entry.wait_s, entry.barred_s)
        entry.wait_s += round(jitter * min(entry.wait_s, HOUR_S))
        self._save()
        return runs

    def notices(self, name: str, now_s: float) -> list[Notice]:
        entry = self.entry
        if not entry.error:
            return [Notice("weather_suspect", f"{name}: {remark}") for remark in entry.remarks]
        minutes = max(math.ceil((self.due_s - now_s) / 60), 1)
        return [Notice("weather_failing", f"{name}: {entry.error} (next try in {minutes} min)")]

    def _fail(self, error: ServiceError | InputError) -> None:
        entry = self.entry
        entry.error = str(error)
        if isinstance(error, InputError):
            return
        if error.status is None:  # the request never arrived, so it used no quota
            entry.calls_s = entry.calls_s[:-1]
            entry.wait_s = min(entry.wait_s, 600)
            return
        entry.barred_s = math.ceil(error.retry_s)
        if isinstance(error, BusyError):
            entry.calls_s = entry.calls_s[:-1]
            entry.wait_s = self._backoff_s(OVER_QUOTA_RETRY_S)
            return
        if error.status in KEY_REFUSED and self.config.has_key:
            entry.wait_s = KEY_RETRY_S
        elif error.status == OVER_QUOTA:
            entry.wait_s = self._backoff_s(OVER_QUOTA_RETRY_S)
        elif error.status == 404:
            entry.notes = {}
        elif error.status in (400, 422, *KEY_REFUSED):
            entry.wait_s = WRONG_REQUEST_RETRY_S
        # Retries must not use up a small quota.
        entry.wait_s = max(entry.wait_s, DAY_S * self._calls // self._quota // 4)

    def _backoff_s(self, first_s: int) -> int:
        return min(first_s << min(self.entry.failures - 1, 12), self._every_s)

    def _count_call(self) -> None:
        self.entry.calls_s = [*self.entry.calls_s, self.entry.asked_s]
        self._save()


def _with_settings(settings: str, entry: LedgerEntry) -> LedgerEntry:
    """Reset the record if the settings have changed, so that the service is tried at once.

    The calls that count against the quota are kept, and so is a pause that the service asked for.
    """
    if entry.settings == settings:
        return entry
    barred_s = entry.barred_s
    return LedgerEntry(settings, entry.asked_s, barred_s, barred_s, calls_s=entry.calls_s)


def _digest(site: Site, config: WeatherConfig) -> str:
    try:
        key = read_key(config)
    except InputError:
        key = ""
    planes = site.arrays if load_provider(config.service).needs_arrays else ()
    # The key is hashed instead of its file's path, which depends on who starts the daemon.
    options = asdict(config) | {"key_file": None}
    settings = (site.latitude, site.longitude, planes, options, key)
    return hashlib.sha256(repr(settings).encode()).hexdigest()[:12]

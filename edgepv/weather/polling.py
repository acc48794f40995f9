"""Which service to ask when. The caller brings the time and the thread."""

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
from edgepv.weather.ledger import FILE_NAME, Account, load_accounts, save_accounts
from edgepv.weather.provider import BusyError, ServiceError
from edgepv.weather.refusals import KEY_REFUSED, OVER_QUOTA
from edgepv.weather.satellite_polling import SatellitePolling, reason_not_to_ask
from edgepv.weather.services import load_provider

log = logging.getLogger(__name__)

FIRST_RETRY_S = 30
OVER_QUOTA_RETRY_S = 600
KEY_RETRY_S = 6 * HOUR_S  # not never: a new key takes hours to work, and a plan gets renewed
WRONG_REQUEST_RETRY_S = HOUR_S  # the same request gets the same answer; a reload tries at once
# Each of the default's models is a run to store, and most of them change only every 3 to 6 hours.
DEFAULT_MODELS_EVERY_S = 2 * HOUR_S
LONGEST_FRESH_S = 6 * HOUR_S
_JITTER = 0.1
_SATELLITE = "satellite"  # the name of its account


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
    """Call `poll` from one thread. `warnings` and `attribution` may be read from any."""

    def __init__(
        self,
        site: Site,
        configs: Sequence[WeatherConfig],
        state: Path,
        satellite: WeatherConfig | None = None,
    ) -> None:
        self._path = state / FILE_NAME
        stored = load_accounts(self._path)
        self._services: dict[str, _Service] = {}
        for config in configs:
            earlier = [s for s in self._services.values() if s.config.provider == config.provider]
            name = f"{config.provider} {len(earlier) + 1}" if earlier else config.provider
            client = Client(site, config, default_models(site, config, configs))
            self._services[name] = _Service(client, stored.get(name, Account()), self._save)
        self._satellite: SatellitePolling | None = None
        self._not_asked = reason_not_to_ask(site, satellite)
        if satellite and not self._not_asked:
            account = _under(_digest(site, satellite), stored.get(_SATELLITE, Account()))
            self._satellite = SatellitePolling(site, satellite, account, self._save)
        self._in_use = self._wanted()

    def poll(self, now_s: float) -> list[WeatherRun]:
        """The new runs of the services that are due. It blocks while it asks them."""
        runs: list[WeatherRun] = []
        for name, service in self._services.items():
            service.account.follow_clock(int(now_s))
            if name in self._wanted() and service.due_s <= now_s:
                runs += service.ask(name, int(now_s))
        self._in_use = self._wanted()
        return (self._satellite.poll(int(now_s)) if self._satellite else []) + runs

    @property
    def due_s(self) -> float:
        satellite_s = self._satellite.account.due_s if self._satellite else math.inf
        return min([satellite_s, *(self._services[name].due_s for name in self._wanted())])

    @property
    def satellite_status(self) -> SatelliteStatus | None:
        return self._satellite.status() if self._satellite else self._not_asked

    @property
    def attribution(self) -> tuple[str, ...]:
        """A fallback is credited from its first answer on, since its runs stay in use."""
        used = [
            service.config
            for service in self._services.values()
            if service.account.calls_s or not service.config.fallback
        ]
        used += [self._satellite.source] if self._satellite else []
        return tuple(dict.fromkeys(config.service.credit for config in used))

    def warnings(self, now_s: float) -> tuple[Notice, ...]:
        return tuple(n for name in self._in_use for n in self._services[name].notices(name, now_s))

    def _wanted(self) -> list[str]:
        names: list[str] = []
        for name, service in self._services.items():
            if not service.config.fallback or all(self._services[n].account.error for n in names):
                names.append(name)
        return names

    def _save(self) -> None:
        accounts = {name: each.account for name, each in self._services.items()}
        accounts |= {_SATELLITE: self._satellite.account} if self._satellite else {}
        save_accounts(self._path, accounts)


class _Service:
    def __init__(self, client: Client, account: Account, save: Callable[[], None]) -> None:
        site, config = client.site, client.config
        self.config, self._client, self._save = config, client, save
        client.before_call = self._count_call
        self._quota = config.calls_per_day or config.service.calls_per_day
        self._calls = client.provider.calls(site, config.resource_ids)
        self._every_s = max(client.provider.every_s, DAY_S * self._calls // self._quota)
        self.account = _under(_digest(site, config), account)

    @property
    def due_s(self) -> int:
        calls_s = self.account.calls_s
        too_many = min(len(calls_s) + self._calls - self._quota, len(calls_s))
        return max(self.account.due_s, calls_s[too_many - 1] + DAY_S if too_many > 0 else 0)

    def ask(self, name: str, now_s: int) -> tuple[WeatherRun, ...]:
        account = self.account
        # Counted as failed until it is over, so that a crash in a loop backs off too.
        account.asked_s, account.barred_s = now_s, 0
        account.failures += 1
        account.wait_s = self._backoff_s(FIRST_RETRY_S)
        runs: tuple[WeatherRun, ...] = ()
        try:
            outcome = self._client.fetch(now_s, account.notes)
        except (ServiceError, InputError) as error:
            if str(error) != account.error:
                log.warning("%s: %s", name, error)
            self._fail(error)
        else:
            for remark in set(outcome.remarks) - set(account.remarks):
                log.warning("%s: %s", name, remark)
            runs, account.remarks = outcome.runs, list(outcome.remarks)
            account.failures, account.error, account.wait_s = 0, "", self._every_s
            if self._client.default_models and len(runs) > 1:
                account.wait_s = max(account.wait_s, DEFAULT_MODELS_EVERY_S)
            account.barred_s = math.ceil(min(self._client.fresh_for_s, LONGEST_FRESH_S))
        # Never on the hour with everyone else; seeded, so that a run can be repeated.
        jitter = random.Random(f"{account.settings}{now_s}").uniform(0, _JITTER)
        account.wait_s = max(account.wait_s, account.barred_s)
        account.wait_s += round(jitter * min(account.wait_s, HOUR_S))
        self._save()
        return runs

    def notices(self, name: str, now_s: float) -> list[Notice]:
        account = self.account
        if not account.error:
            return [Notice("weather_suspect", f"{name}: {remark}") for remark in account.remarks]
        minutes = max(math.ceil((self.due_s - now_s) / 60), 1)
        return [Notice("weather_failing", f"{name}: {account.error} (next try in {minutes} min)")]

    def _fail(self, error: ServiceError | InputError) -> None:
        account = self.account
        account.error = str(error)
        if isinstance(error, InputError):
            return
        if error.status is None:  # it never got there, so it costs no quota
            account.calls_s = account.calls_s[:-1]
            account.wait_s = min(account.wait_s, 600)
            return
        account.barred_s = math.ceil(error.retry_s)
        if isinstance(error, BusyError):
            account.calls_s = account.calls_s[:-1]
            account.wait_s = self._backoff_s(OVER_QUOTA_RETRY_S)
            return
        if error.status in KEY_REFUSED and self.config.has_key:
            account.wait_s = KEY_RETRY_S
        elif error.status == OVER_QUOTA:
            account.wait_s = self._backoff_s(OVER_QUOTA_RETRY_S)
        elif error.status == 404:
            account.notes = {}
        elif error.status in (400, 422, *KEY_REFUSED):
            account.wait_s = WRONG_REQUEST_RETRY_S
        # Retries must not eat a small quota.
        account.wait_s = max(account.wait_s, DAY_S * self._calls // self._quota // 4)

    def _backoff_s(self, first_s: int) -> int:
        return min(first_s << min(self.account.failures - 1, 12), self._every_s)

    def _count_call(self) -> None:
        self.account.calls_s = [*self.account.calls_s, self.account.asked_s]
        self._save()


def _under(settings: str, account: Account) -> Account:
    """Other settings deserve a try at once, unless the service itself has asked for a pause."""
    if account.settings == settings:
        return account
    barred_s = account.barred_s
    return Account(settings, account.asked_s, barred_s, barred_s, calls_s=account.calls_s)


def _digest(site: Site, config: WeatherConfig) -> str:
    try:
        key = read_key(config)
    except InputError:
        key = ""
    planes = site.arrays if load_provider(config.service).needs_arrays else ()
    # The key counts, not its file's path, which depends on who starts the daemon.
    options = asdict(config) | {"key_file": None}
    settings = (site.latitude, site.longitude, planes, options, key)
    return hashlib.sha256(repr(settings).encode()).hexdigest()[:12]

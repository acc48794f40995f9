"""What a service's module provides, and what it is given to work with."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from edgepv.core.errors import EdgepvError
from edgepv.core.site import Site
from edgepv.weather.curves import Curve

Fields = Mapping[str, Curve]


class ServiceError(EdgepvError):
    """A request that gave no forecast. The message holds no key and no address."""

    def __init__(self, cause: str, status: int | None = 200, retry_s: float = 0) -> None:
        super().__init__(cause)
        self.status = status  # None if the service was never reached
        self.retry_s = retry_s


class BusyError(ServiceError):
    """The service refused the request because it is overloaded. The request used no quota."""


class NoForecastError(ServiceError):
    """The reply is well formed, but has no forecast for the coming hours."""


@dataclass(frozen=True)
class Request:
    path: str
    params: Mapping[str, str | int] = field(default_factory=dict, repr=False)
    headers: Mapping[str, str] = field(default_factory=dict, repr=False)


@dataclass(frozen=True)
class Query:
    site: Site
    now_s: int
    get: Callable[[Request], Any]  # the reply's JSON
    notes: dict[str, str]  # kept across restarts, for lookups such as a place's id
    key: str = field(default="", repr=False)
    models: tuple[str, ...] = ()
    resource_ids: tuple[str, ...] = ()
    hours: int | None = None
    url: str = field(default="", repr=False)  # the base URL, for a service that does not use `get`

    # MET Norway and NWS refuse more than four decimals, which is 11 m.
    @property
    def latitude(self) -> str:
        return _degrees(self.site.latitude)

    @property
    def longitude(self) -> str:
        return _degrees(self.site.longitude)


def _degrees(value: float) -> str:
    return f"{round(value, 4) + 0.0:.4f}".rstrip("0").rstrip(".")


@dataclass(frozen=True)
class Provider:
    """How to ask one weather service.

    `fetch` returns the fields by model, under "" if the service has only one model. It need not
    check the shape of a reply, because the caller turns its exceptions into a `ServiceError`.
    """

    host: str
    fetch: Callable[[Query], Mapping[str, Fields]]
    every_s: int = 3600
    key_host_prefix: str = ""
    cure_404: str = "check the site's position, and url if you gave one"
    needs_arrays: bool = False  # whether its answer changes with the arrays
    wants_contact: bool = False  # it refuses a client that does not say who it is
    is_busy: Callable[[Any], bool] = lambda content: False  # tells if a 429 means overload
    quota_ends_at_midnight: bool = False  # in UTC; a spent quota is not retried before then
    # The calls that one forecast takes, given the site and its `resource_ids`.
    calls: Callable[[Site, tuple[str, ...]], int] = lambda site, resource_ids: 1

"""A bundle's manifest: its name, its site, its training period and its scores."""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

from edgepv.bundles.archive import damaged
from edgepv.core.errors import InputError
from edgepv.core.site import Site
from edgepv.core.times import format_date
from edgepv.models.trained.inputs import FEATURE_SCHEMA

FORMAT = 1
MAX_MANIFEST_BYTES = 256 * 1024

_SAME_PLACE_DEG = 0.25
_LAST_TIME_S = 2**33


@dataclass(frozen=True)
class Manifest:
    name: str
    site: str
    trained_from_s: int
    trained_until_s: int
    # Latitude and longitude to a tenth of a degree. That tells apart two sites with the same name,
    # but does not reveal an address.
    place: tuple[float, float] | None = None
    scores: Mapping[str, float] = field(default_factory=dict)  # held-out errors in % of kWp
    members: int = 0  # the number of sites behind a group's bundle, which any site may use

    def __post_init__(self) -> None:
        for name in (self.name, self.site):
            if not re.fullmatch(r"\w[\w.-]{0,99}", name):
                raise InputError(
                    f"the name {name[:40]!r} must be up to 100 letters, digits, '-', '_' or '.'"
                )
        period = (self.trained_from_s, self.trained_until_s)
        if {*map(type, period)} != {int} or not 0 <= period[0] <= period[1] < _LAST_TIME_S:
            raise InputError("the training period is not valid")
        if type(self.members) is not int or self.members < 0:
            raise InputError("the number of members is not a whole number of 0 or more")
        if self.place is not None and len(self.place) != 2:
            raise InputError("the place is not a latitude and a longitude")
        if not all(map(math.isfinite, (*(self.place or ()), *self.scores.values()))):
            raise InputError("a score or the place is not a number")

    @classmethod
    def of(
        cls,
        site: Site,
        trained_from_s: int,
        trained_until_s: int,
        scores: Mapping[str, float] | None = None,
    ) -> Self:
        return cls(
            name=f"{site.name}-{format_date(trained_until_s)}",
            site=site.name,
            trained_from_s=int(trained_from_s),
            trained_until_s=int(trained_until_s),
            place=(round(float(site.latitude), 1), round(float(site.longitude), 1)),
            scores={k: round(float(v), 3) for k, v in (scores or {}).items() if math.isfinite(v)},
        )

    def check_site(self, site: Site) -> None:
        if self.members:
            return
        cure = "train one on this site's history"
        if self.site != site.name:
            raise InputError(
                f"the bundle is for another site, {self.site!r}, not {site.name!r}; {cure}"
            )
        latitude, longitude = self.place or (site.latitude, site.longitude)
        east = (longitude - site.longitude + 180) % 360 - 180
        if max(abs(latitude - site.latitude), abs(east)) > _SAME_PLACE_DEG:
            raise InputError(
                f"the bundle is for another site named {self.site!r}, at {latitude:g}, "
                f"{longitude:g}, not {site.latitude:g}, {site.longitude:g}; {cure}"
            )


def encode(manifest: Manifest, contents: Mapping[str, Any]) -> bytes:
    head = {"format": FORMAT, "feature_schema": FEATURE_SCHEMA}
    own = {item.name: getattr(manifest, item.name) for item in fields(manifest)}
    return json.dumps({**head, **own, **contents}, allow_nan=False).encode()


def decode(text: bytes | None) -> tuple[Manifest, dict[str, Any]]:
    """Return the manifest, and the whole JSON document, which also lists the models."""
    if text is None:
        raise InputError("this is not a bundle: it has no manifest; `edgepv-train fit` makes one")
    if len(text) > MAX_MANIFEST_BYTES:
        raise InputError(f"the manifest is larger than the limit of {MAX_MANIFEST_BYTES:,} bytes")
    try:
        document = json.loads(text)
        versions = document["format"], document.get("feature_schema")
    except (ValueError, LookupError, TypeError, RecursionError):
        raise damaged("its manifest cannot be read") from None
    for what, found, known in zip(
        ("format", "feature schema"), versions, (FORMAT, FEATURE_SCHEMA), strict=True
    ):
        if found != known:
            raise InputError(
                f"the bundle has {what} {str(found)[:20]!r} and this edgepv knows only {known}; "
                "train it with the version of edgepv that the gateway runs"
            )
    try:
        document = {"members": 0} | document
        own = {item.name: document[item.name] for item in fields(Manifest)}
        own["place"] = None if own["place"] is None else tuple(own["place"])
        return Manifest(**own), document
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
        raise damaged(f"its manifest is wrong: {error}") from None

"""Warnings about a config that is valid, but probably not what its owner means."""

from collections.abc import Iterator
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from edgepv.config import Config
from edgepv.config.zones import Place, distance_km, machine_zone, place_name, zone_places
from edgepv.core.notice import Notice
from edgepv.core.site import Site, direction_name

# From this size on, it is more likely that the owner wrote W in place of kW.
_LARGE_KWP = 300
# No place is further than this from its time zone's city. Western China is 4,200 km from Shanghai.
_FAR_KM = 4500
_MOST_HOURS_FROM_SUN = 4


def advise(config: Config) -> tuple[Notice, ...]:
    site = config.site
    return (
        *_place(site),
        *_size(site),
        *_direction(site),
        *_meters(config),
        *_outputs(config),
    )


def _place(site: Site) -> Iterator[Notice]:
    here = (site.latitude, site.longitude)
    start = f"Latitude {site.latitude:g}, longitude {site.longitude:g} is"
    city = zone_places().get(site.timezone)
    if city is None:
        offset = datetime(2026, 4, 1, tzinfo=UTC).astimezone(ZoneInfo(site.timezone)).utcoffset()
        hours = abs(((offset.total_seconds() if offset else 0) / 240 - here[1] + 180) % 360 - 180)
        if hours / 15 > _MOST_HOURS_FROM_SUN:
            yield Notice(
                "config_place",
                f"{start} {hours / 15:.0f} h from the time zone {site.timezone}, so a new day "
                "would begin while the sun is up. Correct the time zone or the longitude.",
            )
        return
    away_km = distance_km(here, city)
    cure = _slip(here, city) if away_km > 1000 else None
    if cure or away_km > _FAR_KM:
        cure = cure or "Correct the time zone or the coordinates."
        yield Notice("config_place", f"{start} {away_km:,.0f} km from {site.timezone}. {cure}")


def slip_from_machine(place: Place) -> str | None:
    """Return a warning if the coordinates look mistyped, judging by this machine's time zone.

    The site's own zone cannot show the mistake if it was guessed from the same coordinates.
    """
    own = machine_zone()
    if own is None or (away_km := distance_km(place, zone_places()[own])) < _FAR_KM / 2:
        return None
    cure = _slip(place, zone_places()[own])
    return cure and (
        f"{place_name(place)} is {away_km:,.0f} km from this machine's time zone, {own}. {cure}"
    )


def _slip(here: Place, city: Place) -> str | None:
    """Return advice if a wrong sign or swapped coordinates would explain the distance."""
    latitude, longitude = here
    slips = {
        (latitude, -longitude): "West is negative, east positive:",
        (-latitude, longitude): "South is negative, north positive:",
        (-latitude, -longitude): "South and west are negative:",
    }
    if abs(longitude) <= 90:
        slips[longitude, latitude] = "Latitude and longitude seem swapped:"
    best = min(slips, key=lambda place: distance_km(place, city))
    if distance_km(best, city) > distance_km(here, city) / 3:
        return None
    return f"{slips[best]} try latitude = {best[0]:g}, longitude = {best[1]:g}."


def size_doubt(kwp: float) -> str | None:
    if kwp < _LARGE_KWP:
        return None
    return f"kwp = {kwp:g} means {kwp / 1000:g} megawatts. For {kwp:g} W, write {kwp / 1000:g}."


def limit_doubt(limit_kw: float, kwp: float) -> str | None:
    if limit_kw <= 100 * kwp:
        return None
    cure = f"For {limit_kw:g} W, write {limit_kw / 1000:g}."
    return f"max_kw = {limit_kw:g} is far too much for {kwp:g} kWp of panels. {cure}"


def azimuth_doubt(azimuth: float, latitude: float) -> str | None:
    # In the tropics the sun passes on both sides.
    if abs(latitude) < 20 or _apart(azimuth, 0 if latitude > 0 else 180) > 45:
        return None
    turned = (azimuth + 180) % 360
    return (
        f"azimuth {azimuth:g} faces {direction_name(azimuth)}, away from the sun. "
        f"Azimuth is in compass degrees; for {direction_name(turned)}, write {turned:g}."
    )


def _size(site: Site) -> Iterator[Notice]:
    limits_kw = {inverter.name: inverter.max_kw for inverter in site.inverters}
    for number, array in enumerate(site.arrays, 1):
        limit_kw = limits_kw.get(array.inverter or "", 0)
        if array.kwp > 5 * limit_kw and (doubt := size_doubt(array.kwp)):
            cure = "If it really is that large, give it an [[inverter]]."
            yield Notice("config_size", f"Array {number}: {doubt} {cure}")
    for name, limit_kw in limits_kw.items():
        kwp = sum(array.kwp for array in site.arrays if array.inverter == name)
        if doubt := limit_doubt(limit_kw, kwp):
            yield Notice("config_size", f"Inverter {name}: {doubt}")


def _direction(site: Site) -> Iterator[Notice]:
    facing = {
        number: array.azimuth
        for number, array in enumerate(site.arrays, 1)
        if array.azimuth is not None and (array.tilt is None or array.tilt >= 10)
    }
    for number, azimuth in facing.items():
        back_of_a_roof = any(_apart(other, azimuth) > 150 for other in facing.values())
        if not back_of_a_roof and (doubt := azimuth_doubt(azimuth, site.latitude)):
            yield Notice("config_azimuth", f"Array {number}: {doubt}")


def _apart(one: float, other: float) -> float:
    return abs((one - other + 180) % 360 - 180)


def _meters(config: Config) -> Iterator[Notice]:
    read = [(meter.name, meter.identity) for meter in config.meters]
    for number, source in enumerate(read, 1):
        if source in read[: number - 1]:
            yield Notice(
                "config_meter",
                f"Meters {read.index(source) + 1} and {number} both read {source[0]}, "
                "so its power counts twice. Remove one.",
            )


def _outputs(config: Config) -> Iterator[Notice]:
    if config.http is None and any(output.format == "solcast" for output in config.outputs):
        yield Notice("config_output", "The solcast output is served over HTTP: add [http].")

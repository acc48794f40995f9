"""The verdict at the top of every page, and what stands behind it."""

from collections.abc import Iterator

from edgepv.outputs.page import markup
from edgepv.outputs.page.view import View
from edgepv.outputs.units import count_of

_STALLED = "stalled"  # the warning that the HTTP server adds
_WITHOUT_WEATHER = "There is no weather forecast, so the figures are only typical of the season."


def verdict(view: View) -> tuple[str, str]:
    """Returns the mood and the words of the badge. It is green only if nothing is missing."""
    snapshot = view.snapshot
    if any(each.code == _STALLED for each in snapshot.warnings):
        return "alert", "Not updated"
    if count := len(snapshot.warnings):
        return "alert", count_of(count, "warning")
    if view.meter_remarks:
        return "waiting", "No reading"
    if not snapshot.forecast.basis.sources:
        return "waiting", "No weather"
    if snapshot.config.meters and snapshot.forecast.basis.reading_age_s is None:
        return "waiting", "No reading yet"
    return "fine", "All is well"


def reasons(view: View, updated: str) -> str:
    """Lists the warnings, and below them what is missing without being a warning."""
    messages = (
        f"Not updated since {updated}. " * (each.code == _STALLED) + each.message
        for each in view.snapshot.warnings
    )
    warnings = markup.notices("warnings", messages)
    return warnings + markup.notices("remarks", [*view.meter_remarks, *_weather(view)])


def _weather(view: View) -> Iterator[str]:
    snapshot = view.snapshot
    has_weather = bool(snapshot.forecast.basis.sources)
    is_failing = any(each.code == "weather_failing" for each in snapshot.warnings)
    cure = (
        "check that the gateway reaches the internet, and run `edgepv check` there, which asks "
        "each weather service and says what to change."
    )
    if not snapshot.config.weather:
        if not has_weather:
            yield (
                f"{_WITHOUT_WEATHER} The config names no weather service. Remove `weather = []` "
                "from site.toml and reload, and edgepv asks Open-Meteo, which needs no key."
            )
    elif not has_weather:
        wait = "To mend this," if is_failing else "If none arrives within a few minutes,"
        yield f"{_WITHOUT_WEATHER} {wait} {cure}"
    elif is_failing:
        yield f"The forecast uses the weather that arrived earlier. If the failure lasts, {cure}"

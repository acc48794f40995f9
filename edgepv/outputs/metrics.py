"""`/metrics`, in Prometheus's text format and base units. What is unknown is left out."""

from collections import Counter
from collections.abc import Iterator, Mapping

from edgepv.core.times import SLOT_S
from edgepv.core.version import __version__
from edgepv.outputs import payloads, recent_energy
from edgepv.outputs.snapshot import Snapshot
from edgepv.outputs.throttled import today_and_before

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_JOULES_PER_KWH = 3.6e6
_ESTIMATES = {"mean": "", "p10": "p10_", "p90": "p90_"}

# Labels and value.
Sample = tuple[Mapping[str, str], float | None]


def render(snapshot: Snapshot) -> str:
    lines = []
    for name, about, samples in _gauges(snapshot):
        lines += [f"# HELP edgepv_{name} {about}", f"# TYPE edgepv_{name} gauge"]
        for labels, value in samples:
            if value is not None:
                pairs = {"site": snapshot.site.name, **labels}.items()
                inside = ",".join(f'{key}="{_escape(text)}"' for key, text in pairs)
                lines.append(f"edgepv_{name}{{{inside}}} {value:.12g}")
    return "\n".join(lines) + "\n"


def _gauges(snapshot: Snapshot) -> Iterator[tuple[str, str, list[Sample]]]:
    summary, basis, report = payloads.summary(snapshot), snapshot.forecast.basis, snapshot.report

    def banded(periods: tuple[str, ...], unit: str, factor: float) -> list[Sample]:
        return [
            ({"period": period, "estimate": estimate}, factor * summary[f"{period}_{infix}{unit}"])
            for period in periods
            for estimate, infix in _ESTIMATES.items()
        ]

    latest = snapshot.measured.between(snapshot.now_s - 2 * SLOT_S, snapshot.now_s).power_w
    yield "info", "Version and model in use.", [
        ({"version": __version__, "model": basis.model or ""}, 1)
    ]  # fmt: skip
    yield "issued_timestamp_seconds", "When the forecast was made.", [({}, snapshot.now_s)]
    yield "forecast_watts", "Forecast power.", banded(("now", "next_hour"), "w", 1)
    days = banded(("today", "remaining", "tomorrow"), "kwh", _JOULES_PER_KWH)
    yield "forecast_joules", "Forecast energy.", days
    yield "measured_watts", "The latest five-minute reading.", [({}, w) for w in latest[-1:]]
    yield "weather_age_seconds", "Age of the newest weather.", [({}, basis.weather_age_s)]
    yield "reading_age_seconds", "Age of the newest reading.", [({}, basis.reading_age_s)]
    yield "learned_days", "Days that were learned from.", [({}, report.days_learned)]
    errors: list[Sample] = []
    if accuracy := report.accuracy:
        errors.append(({"method": "edgepv"}, accuracy.rmse_pct / 100))
        errors.append(({"method": "yesterday"}, accuracy.yesterday_rmse_pct / 100))
    yield "rmse_ratio", "Recent day-ahead error over rated power.", errors
    errors = [
        ({"source": source, "method": method}, pct / 100)
        for source, rival in report.rivals.items()
        for method, pct in (
            ("rival", rival.rmse_pct),
            ("edgepv", rival.edgepv_rmse_pct),
            ("yesterday", rival.yesterday_rmse_pct),
        )
    ]
    yield (
        "rival_rmse_ratio",
        ("Recent day-ahead error over rated power, on the hours of another PV forecast."),
        errors,
    )
    spans = list(zip(("today", "last_30_days"), today_and_before(snapshot), strict=True))
    yield "throttled_joules", "Estimated energy that was throttled.", [
        ({"period": period}, _JOULES_PER_KWH * span.kwh) for period, span in spans
    ]  # fmt: skip
    yield "possible_joules", "Throttled and measured energy together.", [
        ({"period": period}, _JOULES_PER_KWH * span.possible_kwh) for period, span in spans
    ]  # fmt: skip
    yield from _account(snapshot)
    weights: list[Sample] = [({"source": s}, w) for s, w in report.source_weights.items()]
    yield "source_weight_ratio", "Each weather source's share in the blend.", weights
    yield "warnings", "How many warnings there are.", [({}, len(snapshot.warnings))]
    codes = Counter(notice.code for notice in snapshot.warnings)
    yield "warning", "The warnings by code.", [({"code": c}, n) for c, n in codes.items()]


def _account(snapshot: Snapshot) -> Iterator[tuple[str, str, list[Sample]]]:
    periods = {name: each for name, each in recent_energy.periods(snapshot).items() if each}

    def joules(kwh: float | None) -> float | None:
        return None if kwh is None else _JOULES_PER_KWH * kwh

    yield "produced_joules", "Measured energy of finished days.", [
        ({"period": period}, joules(each.measured_kwh)) for period, each in periods.items()
    ]  # fmt: skip
    yield "expected_joules", "What the sound roof would have made on those days.", [
        ({"period": period}, joules(each.expected_kwh)) for period, each in periods.items()
    ]  # fmt: skip
    yield "lost_joules", "Estimated energy that was lost on those days.", [
        ({"period": period, "cause": cause}, joules(kwh))
        for period, each in periods.items()
        for cause, kwh in each.lost_kwh.items()
    ]  # fmt: skip


def _escape(text: str) -> str:
    return text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")

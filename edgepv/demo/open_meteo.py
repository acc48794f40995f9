"""Weather runs served on loopback in Open-Meteo's form."""

import json
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.parse import parse_qsl, urlsplit

import numpy as np

from edgepv.core.grid import coarsen, on_grid
from edgepv.core.series import WEATHER_FIELDS, Floats, WeatherRun
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S, ceil_to, floor_to, parse_time
from edgepv.weather import satellite
from edgepv.weather.services.open_meteo import HOUR_BEFORE, VARIABLES


def encode(runs: Sequence[WeatherRun]) -> dict[str, Any]:
    """Encode runs as one reply. Of several, each is the model named after the "/" in its source."""
    if not runs:
        return {"error": True, "reason": "No data is available for this location"}
    start_s = floor_to(min(run.time_s[0] for run in runs), HOUR_S)
    end_s = ceil_to(max(run.time_s[-1] + run.step_s for run in runs), HOUR_S)
    hourly: dict[str, Any] = {"time": list(range(start_s, end_s + 1, HOUR_S))}
    units = {"time": "unixtime"}
    for run in runs:
        suffix = f"_{run.source.rpartition('/')[2]}" if len(runs) > 1 else ""
        units[f"wind_speed_10m{suffix}"] = "m/s"
        for name in (name for name in VARIABLES if name in run.fields):
            slots = (end_s - start_s) // SLOT_S
            means = coarsen(on_grid(run.time_s, run.step_s, run.fields[name], start_s, slots))
            means *= HOUR_S / run.step_s if name == "precip_mm" else 1
            values = np.r_[np.nan, means] if name in HOUR_BEFORE else _instants(name, means)
            column = [None if np.isnan(value) else value for value in values.round(6).tolist()]
            hourly[VARIABLES[name] + suffix] = column
    return {"utc_offset_seconds": 0, "timezone": "GMT", "hourly_units": units, "hourly": hourly}


def _instants(name: str, means: Floats) -> Floats:
    values = np.full(len(means) + 1, np.nan)
    edges = np.flatnonzero(np.diff(np.r_[False, ~np.isnan(means), False]))
    for first, last in edges.reshape(-1, 2):
        values[first : last + 1] = _ends(means[first:last], *WEATHER_FIELDS[name])
    return values


def _ends(means: Floats, low: float, high: float) -> Floats:
    """Return values at the hours' ends that average to `means`, exactly if their range allows."""
    smooth: Floats = np.r_[means[0], (means[1:] + means[:-1]) / 2, means[-1]]
    sign = (-1.0) ** np.arange(len(smooth))
    exact = sign * np.r_[0, np.cumsum(2 * means * sign[1:])]
    # Any zigzag may be added without changing a mean. Take the smoothest that stays in range.
    bounds = np.sort([sign * (low - exact), sign * (high - exact)], axis=0)
    least, most = bounds[0].max(), bounds[1].min()
    if least > most + 1e-9:
        return smooth
    ends: Floats = exact + sign * np.clip(np.mean(sign * (smooth - exact)), least, most)
    return ends


def _sky(observed: Sequence[WeatherRun], query: dict[str, str]) -> list[WeatherRun]:
    start_s, end_s = parse_time(query["start_date"]), parse_time(query["end_date"]) + DAY_S
    days = [run for run in observed if start_s <= run.time_s[-1] and run.time_s[0] < end_s]
    if not days:
        return []
    time_s = np.concatenate([run.time_s for run in days])
    ghi = np.concatenate([run.fields["ghi_w_m2"] for run in days])
    return [replace(days[-1], time_s=time_s, fields={"ghi_w_m2": ghi})]


class QuietHandler(BaseHTTPRequestHandler):
    def send(self, status: int, body: bytes, headers: Sequence[tuple[str, str]] = ()) -> None:
        self.send_response_only(status)
        usual = {"Content-Type": "application/json", "Content-Length": str(len(body))}
        for name, value in (usual | dict(headers)).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """Log nothing."""


@contextmanager
def listening(handler: type[BaseHTTPRequestHandler]) -> Iterator[str]:
    """Run a server on a free port of this machine, and yield its address."""
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@contextmanager
def serve(
    runs_at: Callable[[], Sequence[WeatherRun]], observed: Sequence[WeatherRun] = ()
) -> Iterator[str]:
    """Answer each request with the runs that `runs_at` gives then. Yields the `url` to set.

    A request for the satellite's sky gets the days of `observed` that it asks for.
    """

    class Handler(QuietHandler):
        def do_GET(self) -> None:
            address = urlsplit(self.path)
            is_sky = address.path == satellite.PATH
            runs = _sky(observed, dict(parse_qsl(address.query))) if is_sky else runs_at()
            self.send(200, json.dumps(encode(runs)).encode())

    with listening(Handler) as url:
        yield url

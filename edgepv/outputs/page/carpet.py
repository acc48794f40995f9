"""A heat map of a year, day by hour, in which shade, throttling and outages each have a shape."""

import struct
import zlib
from base64 import b64encode
from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from edgepv.account.days import KeptDay
from edgepv.core.grid import known_mean
from edgepv.core.site import Site
from edgepv.core.times import HOUR_S
from edgepv.outputs.page import charts, markup
from edgepv.outputs.page.day_axis import LIT_PU, lit_hours
from edgepv.outputs.page.year_axis import axes_over, month_labels, month_starts
from edgepv.outputs.units import Units

# From no power to the most. The lightness rises evenly, so the order needs no colour vision.
_RAMP = ((18, 22, 48), (84, 36, 112), (186, 62, 84), (244, 136, 36), (253, 236, 150))
_SHADES = 48
_HOURS_A_COLUMN = 2  # of the table


class Carpet:
    """Collects the measured power of the days from `first` to `last`."""

    def __init__(self, site: Site, first: date, last: date) -> None:
        self._site, self._first, self._last = site, first, last
        self._power_w = np.full(((last - first).days + 1, 24), np.nan)
        self._first_hour = 0.0

    def add(self, day: KeptDay) -> None:
        if self._first <= day.date <= self._last and day.measured_kwh is not None:
            hours, row = day.hours, self._power_w[(day.date - self._first).days]
            row[:] = hours.measured_w
            # A meter that sleeps leaves no gap in an hour of which nothing was expected.
            is_lit = np.array(hours.forecast_w) > LIT_PU * self._site.capacity_w
            row[np.isnan(row) & ~is_lit] = 0
            self._first_hour = hours.start_s / HOUR_S

    def card(self, title: str) -> str:
        units, power_w = Units.of(self._site), self._power_w
        is_lit = np.nan_to_num(power_w).max(axis=0) > LIT_PU * self._site.capacity_w
        if not is_lit.any():
            return ""
        start, end = lit_hours(is_lit)
        most_w = float(np.nanmax(power_w))
        shades = np.nan_to_num(1 + np.clip(power_w / most_w, 0, 1) * (_SHADES - 1)).round()
        image = _png(shades[:, start:end].T[::-1].astype(np.uint8))
        under = f'<img alt="" src="data:image/png;base64,{b64encode(image).decode()}">'
        under += month_labels(axes_over(self._first, self._last, 1))
        midnight = self._standard_hour()
        for hour in range(0, 24, 3):
            if 0 <= (height := ((hour - midnight) % 24 - start) / (end - start)) <= 1:
                under += charts.level(height, f"{hour:02}:00")
        ramp = ",".join(f"rgb{colour}" for colour in _RAMP)
        key = (
            f'<p class="ramp" aria-hidden="true">0<i style="background:linear-gradient(90deg,'
            f'{ramp})"></i>{units.power(most_w)} {units.power_unit}</p>'
        )
        about = f"Measured power by day and hour, {markup.dates(self._first, self._last)}"
        body = charts.plot(f"Chart. {about}", under) + markup.note(
            "Each thin column is a day, with the morning at the bottom. The hours are standard "
            "time, with no summer time. Grey has no readings."
        )
        return markup.card("carpet", title, body + self._table(start, end, units), key)

    def _standard_hour(self) -> float:
        """Returns the hour of local standard time at which the account's days begin."""
        zone = ZoneInfo(self._site.timezone)
        moments = (datetime(self._last.year, month, 1, tzinfo=zone) for month in (1, 7))
        offset_s = min(
            offset.total_seconds() for m in moments if (offset := m.utcoffset()) is not None
        )
        return (self._first_hour + offset_s / HOUR_S) % 24

    def _table(self, start: int, end: int, units: Units) -> str:
        hours = range(start, end, _HOURS_A_COLUMN)
        minutes = (round(60 * (self._standard_hour() + hour)) % (24 * 60) for hour in hours)
        heads = ["Month", *(f"{each // 60:02}:{each % 60:02}" for each in minutes)]
        starts = [
            self._first,
            *(m for m in month_starts(self._first, self._last) if m > self._first),
        ]
        months = np.split(self._power_w, [(each - self._first).days for each in starts[1:]])
        rows = []
        for month, power_w in zip(starts, months, strict=True):
            means_w = [known_mean(power_w[:, n : n + _HOURS_A_COLUMN].ravel()) for n in hours]
            cells = [markup.UNKNOWN if np.isnan(w) else units.power(float(w)) for w in means_w]
            if set(cells) != {markup.UNKNOWN}:
                rows.append([f"{month:%b %Y}", *cells])
        about = f"Mean power by month and time of day, in {units.power_unit}"
        return markup.figures("carpet", about, heads, rows)


def _png(shades: NDArray[np.uint8]) -> bytes:
    """Encodes an image with a palette, in which 0 is transparent. As SVG it would be 100 times
    the size, and an imaging library would not fit into the daemon."""

    def chunk(kind: bytes, data: bytes) -> bytes:
        return struct.pack(f">I4s{len(data)}sI", len(data), kind, data, zlib.crc32(kind + data))

    places = np.linspace(0, len(_RAMP) - 1, _SHADES)
    colours = np.array([np.interp(places, range(len(_RAMP)), each) for each in np.array(_RAMP).T])
    height, width = shades.shape
    rows = np.pad(shades, ((0, 0), (1, 0)))  # each row starts with its filter, which is none
    return (
        b"\x89PNG\r\n\x1a\n"
        + chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 8, 3, 0, 0, 0))
        + chunk(b"PLTE", bytes(3) + colours.T.astype(np.uint8).tobytes())
        + chunk(b"tRNS", bytes(1))
        + chunk(b"IDAT", zlib.compress(rows.tobytes()))
        + chunk(b"IEND", b"")
    )

"""Simulated clouds: a random field that drifts with the wind and changes as it goes."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from edgepv.core.series import Floats
from edgepv.core.times import DAY_S, HOUR_S
from edgepv_training.fleet.data.fleet import Singles

_WAVES = 192
_SHORTEST_KM, _LONGEST_KM = 3.0, 400.0
# A 10 km cloud keeps its shape for this long; larger ones last longer, as eddies do.
_LIFETIME_10_KM_S = 2400
# The smallest cloud that a weather model can place a day ahead.
_FORESEEN_KM = 150.0


@dataclass(frozen=True, eq=False)
class Sky:
    """The field is `waves @ pattern(position)` plus the day's `cloudiness`, in standard units."""

    wavenumber: Floats  # (waves, 2), radians per km east and north
    waves: Singles  # (slots, 2 * waves)
    cloudiness: Floats  # (slots,)

    def field(self, position_km: Floats, slots: slice, foreseen: bool = False) -> Singles:
        """Return the cloud field as (slots, sites). A value above zero is cloud."""
        phase = self.wavenumber @ position_km.T
        pattern = np.concatenate([np.cos(phase), np.sin(phase)]).astype(np.float32)
        if foreseen:
            pattern[np.tile(np.hypot(*self.wavenumber.T) > 2 * np.pi / _FORESEEN_KM, 2)] = 0
        cover: Singles = self.waves[slots] @ pattern + self.cloudiness[slots, None].astype(
            np.float32
        )
        return cover


def wander(rng: np.random.Generator, shape: tuple[int, ...], memory_steps: float) -> Floats:
    """Return standard normal noise, correlated over about `memory_steps` along the first axis."""
    keep = np.exp(-1 / memory_steps)
    noise = rng.standard_normal(shape)
    noise[1:] *= np.sqrt(1 - keep**2)
    return np.asarray(lfilter([1], [1, -keep], noise, axis=0))


def make_sky(
    rng: np.random.Generator, slots: int, step_s: int, wind_from: float, wind_m_s: float
) -> Sky:
    per_day = DAY_S / step_s
    heading = np.radians(wind_from + 180 + 30 * wander(rng, (slots,), per_day))
    speed_m_s = wind_m_s * np.exp(0.3 * wander(rng, (slots,), per_day))
    drift_km = np.stack([np.sin(heading), np.cos(heading)], 1) * speed_m_s[:, None] * step_s / 1000

    length_km = np.geomspace(_SHORTEST_KM, _LONGEST_KM, _WAVES)
    angle = rng.uniform(0, 2 * np.pi, _WAVES)
    wavenumber = np.stack([np.sin(angle), np.cos(angle)], 1) * (2 * np.pi / length_km)[:, None]
    amplitude = length_km ** (1 / 3)  # Kolmogorov's spectrum
    amplitude *= np.sqrt(2 / (amplitude**2).sum())
    lifetime_s = _LIFETIME_10_KM_S * (length_km / 10) ** (2 / 3)

    turn = drift_km @ wavenumber.T
    change = rng.standard_normal((slots, _WAVES)) * np.sqrt(2 * step_s / lifetime_s)
    phase = (rng.uniform(0, 2 * np.pi, _WAVES) + np.cumsum(turn + change, axis=0)) % (2 * np.pi)
    # A reading is a mean over its slot, which blurs what passes within it.
    height = (amplitude * np.sinc(turn / (2 * np.pi))).astype(np.float32)
    phase = phase.astype(np.float32)
    waves = np.concatenate([height * np.cos(phase), height * np.sin(phase)], axis=1)
    return Sky(wavenumber, waves, 1.1 * wander(rng, (slots,), 36 * HOUR_S / step_s) - 0.2)


def cloud_fraction(field: Singles, sharpness: float = 3.0) -> Singles:
    return np.asarray(1 / (1 + np.exp(-sharpness * field)), dtype=np.float32)


def clear_sky_index(field: Singles, sharpness: float = 3.0) -> Singles:
    """Return the share of clear-sky GHI that gets through. Thick cloud is darker than thin."""
    passed = 0.1 + 0.35 * np.exp(-0.5 * np.maximum(field, 0))
    return np.asarray(1 - cloud_fraction(field, sharpness) * (1 - passed), dtype=np.float32)

"""Whether a meter's first values can be this roof's power in W."""

from collections.abc import Sequence

from edgepv.config.meter import MeterConfig

# Below this share of kWp under a clear sky, the light is too weak to judge a unit by.
BRIGHT_PU = 0.1


def doubt(
    config: MeterConfig, values_w: Sequence[float], capacity_w: float, clear_w: float
) -> str | None:
    """Say what looks wrong and how to correct it, or return None.

    `clear_w` is what a clear sky would give about now.
    """
    low_w, high_w = min(values_w), max(values_w)
    bright = clear_w > BRIGHT_PU * capacity_w
    in_kw = bright and 0 < max(high_w, -low_w) < 1.3 * capacity_w / 1000
    # An inverter that stands by draws a little, but not in bright light.
    if low_w < -max(50, 0.01 * capacity_w) or (bright and high_w < 0):
        turn = "remove invert" if config.invert else "set invert = true"
        unit = ' and unit = "kW"' if in_kw and not config.unit else ""
        return (
            f"production must be positive: {turn}{unit}. If this is the grid's meter, pick another."
        )
    if high_w > 1.4 * capacity_w:
        return (
            f"that is more than {capacity_w / 1000:g} kWp can give. Check kwp and unit; "
            'a counter needs unit = "Wh" or "kWh".'
        )
    if in_kw:
        cure = 'set unit = "kW"' if config.unit in (None, "W") else "check unit"
        return (
            f"a clear sky would give {clear_w:,.0f} W, so this looks 1,000 times too small: "
            f"{cure}, or correct kwp if you gave it in W."
        )
    if clear_w == 0 and low_w > max(20, 0.02 * capacity_w):
        return (
            "but the sun is down. This may be a load, a battery or a counter; "
            "or the coordinates or the clock are wrong."
        )
    return None

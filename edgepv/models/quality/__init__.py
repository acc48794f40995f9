"""Whether the meter's readings are PV power at all."""

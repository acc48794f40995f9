"""Throttling that no signal tells of.

In every house, throttled output is the lesser of what the sun gives and a limit that does not
follow the sun: the load, plus any export that is allowed. Houses differ in that limit and in
when it applies. Each pair of a limit and an onset is a hypothesis. All are scored hour by hour,
against a roof that is never throttled but may have shade.
"""

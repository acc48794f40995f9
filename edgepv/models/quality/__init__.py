"""Which readings tell of the sun, and which of a fault."""

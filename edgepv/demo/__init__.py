"""A simulated roof, with its weather service and its broker."""

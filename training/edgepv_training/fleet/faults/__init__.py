"""Finding sites that fail."""

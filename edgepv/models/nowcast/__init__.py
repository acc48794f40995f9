"""From today's readings to the next hours."""

"""One bundle for a group of roofs, and for roofs that it has not seen."""

"""The day-ahead forecast of a whole region, its sub-regions and its members."""

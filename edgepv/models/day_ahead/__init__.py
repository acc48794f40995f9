"""From weather runs to the power of whole days."""

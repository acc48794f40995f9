"""Telling from the meters when the panels are throttled."""

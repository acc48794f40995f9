"""Filling gaps in readings."""

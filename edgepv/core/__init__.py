"""Errors, time, deadlines, the five-minute grid, series and the site: what all else builds on."""

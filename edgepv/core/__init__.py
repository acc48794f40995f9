"""Errors, time, the five-minute grid, series and the site: what every other folder builds on."""

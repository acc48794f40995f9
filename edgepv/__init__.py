"""A solar power forecaster that lives on the site's own gateway."""

__version__ = "0.1.0"

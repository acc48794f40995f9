"""Forecasts from weather services: a small module for each, and the polling that they share."""

"""Filling the history's past from Home Assistant and from weather archives."""

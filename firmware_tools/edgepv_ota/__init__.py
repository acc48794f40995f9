"""Signed model updates: the publisher and the gateway client."""

"""Keeping the state directory: the history, the learned state, the sun table and the bundles."""

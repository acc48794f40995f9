"""The daemon's clock, whether it can be believed, and what the loop sleeps on."""

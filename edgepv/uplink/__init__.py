"""Sending the health and the history to the installer's office, over the installer's broker."""

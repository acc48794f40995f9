"""Backing up a gateway to one file, and restoring it from that file or from a site folder."""

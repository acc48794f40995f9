"""A gateway in one file, and a new gateway made from that file or from a site folder."""

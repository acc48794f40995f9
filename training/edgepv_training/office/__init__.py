"""The installer's end of the uplink: a site folder for each gateway, and the fleet's status."""

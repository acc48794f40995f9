"""What the daemon hands to others: MQTT topics, each EMS's format, and the status page."""

"""What the daemon hands to others: MQTT topics, EMS forms and the status page."""

"""The daemon's side of the broker, the weather services, the updater and systemd."""

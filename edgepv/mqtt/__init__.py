"""The connection to a broker, and sharing with neighbours over it."""

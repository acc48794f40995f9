"""Jobs that run in a short process of their own, so that the daemon stays small."""

"""The past on disk: the store, site folders and portal exports."""

"""The history on disk: the gateway's store, and site folders with their CSV files."""

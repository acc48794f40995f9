"""The account of every day's energy: how it is kept, and what is derived from it."""

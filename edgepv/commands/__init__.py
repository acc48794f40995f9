"""What the three programs share: dispatch, and the flags that several commands take."""

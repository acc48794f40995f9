"""What `edgepv report` prints: the account of a span of days, in each format."""

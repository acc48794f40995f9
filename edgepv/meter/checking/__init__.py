"""What `edgepv check` and `edgepv init` use to find meters and to try them."""

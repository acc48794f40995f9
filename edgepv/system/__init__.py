"""What edgepv asks of the machine besides files: HTTP requests and child processes."""

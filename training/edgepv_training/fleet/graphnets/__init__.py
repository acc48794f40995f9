"""Graph networks: the next hours of every site from the last hours of all of them."""

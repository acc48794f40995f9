"""A site's next hours from its neighbours' readings."""

"""A site's own models of who is treated and what outcome to expect. They never leave it."""

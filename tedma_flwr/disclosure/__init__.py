"""A site's policy, and every rule on what may leave it."""

"""The target's statistics: from the sites' predictions on its own rows to weights on those sites."""

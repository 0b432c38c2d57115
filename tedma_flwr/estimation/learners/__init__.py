"""One site's statistics: from its rows to a portable model."""

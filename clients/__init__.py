"""Ready ClientApps."""

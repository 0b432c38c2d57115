"""Ready ServerApps."""

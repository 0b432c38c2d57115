"""What all sites agree on."""

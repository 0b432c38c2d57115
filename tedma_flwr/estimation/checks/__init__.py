"""What the target's own rows say, with no trust in any donor."""

"""How sure the estimate is, and what the target's own rows say of it."""

"""From estimated effects to a choice of arm."""

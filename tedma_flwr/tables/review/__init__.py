"""Looking for what would make a readable table give a wrong answer."""

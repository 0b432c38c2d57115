"""The rules for what a target's rows put in a study."""

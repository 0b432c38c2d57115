"""The rules for what a target may forward."""

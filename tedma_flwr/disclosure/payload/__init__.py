"""The rules for what a donor sends."""

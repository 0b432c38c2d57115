"""Portable models: effect functions as plain arrays, which can be validated and evaluated."""

"""A table as the numbers that its study asks for."""

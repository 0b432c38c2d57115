"""A study's columns and their values, proposed from a table."""

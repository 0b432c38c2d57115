"""The summary in words, and as an HTML page."""

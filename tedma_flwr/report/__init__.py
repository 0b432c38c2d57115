"""The HTML page, and tables and payloads in plain words."""

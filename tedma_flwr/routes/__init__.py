"""The ways to carry payloads: in one process, by file, or as a Flower app."""

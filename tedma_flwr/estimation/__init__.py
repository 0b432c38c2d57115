"""The statistics: arrays in, arrays out. Nothing here reads a file or knows a study."""

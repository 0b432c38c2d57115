"""A count of events over a time at risk."""

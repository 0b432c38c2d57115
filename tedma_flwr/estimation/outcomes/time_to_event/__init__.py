"""Times to an event: hazards, censoring, and the way from hazard ratios to risks and mean times."""

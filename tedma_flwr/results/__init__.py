"""What a run leaves at the target: the fitted model and the typed summary."""

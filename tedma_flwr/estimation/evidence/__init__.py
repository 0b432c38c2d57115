"""Each source of evidence, turned into one likelihood: own rows, scores, a function or private sums."""

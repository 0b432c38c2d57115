"""The network model: its columns, priors and sampler, and the estimate that it gives."""

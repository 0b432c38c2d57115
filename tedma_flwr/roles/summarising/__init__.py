"""The summary: aggregates of a run, as plain JSON values that are made to be forwarded."""

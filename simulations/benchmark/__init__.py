"""The default estimator's accuracy, intervals and speed. Run `python -m simulations.benchmark`."""

"""The study of Tan et al. (ICML 2022), rerun. Run `python -m simulations.paper`."""

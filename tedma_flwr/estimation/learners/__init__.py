"""Learners: from one site's sample to a portable effect function."""
